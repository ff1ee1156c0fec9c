/*
 * Backup paths: those that cross a backup link, or end at a backup gateway.
 *
 * A set takes one only for want of any other that is fit for use, keeps it until such a path is
 * past its hold, and then forgets it. Policies never see it beside another, so this holds under all
 * of them.
 */
#pragma once

#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/source/paths.h"

bool path_is_backup(const struct source *source, const struct path_set *set,
		    const struct core_path *path);

/* Whether the policy chooses among backup paths. */
bool set_is_on_backup(const struct path_set *set);

/* Whether a backup path would be used, if the set had one. */
bool set_needs_backup(const struct path_set *set);

/* The first hop whose link is unfit, or -1. */
int path_unfit_hop(const struct core_path *path);

/* A path that has given way to a backup, or NULL. */
const struct core_path *set_unfit_path(const struct path_set *set);

/* For such a path, or for the backup. */
void set_explain_backup(const struct source *source, const struct path_set *set,
			const struct core_path *path, char *text, size_t size);

/* Makes the backup paths spare, unless they are needed. If they are, unfit paths give way. */
void set_rank_backups(const struct source *source, struct path_set *set);

/* Whether enough searches have failed for the present one to cross backup links. */
bool set_has_searched_enough(const struct path_set *set);

/* For the search that has just begun. */
enum backup_limit set_backup_limit(const struct source *source, const struct path_set *set);

/* Moves pinned flows onto a backup, or off it. Returns when to call again. */
int64_t set_review_gateways(struct source *source, const struct path_set *set);

/* Returns whether the set must be decided again. */
bool set_forget_backups(struct source *source, struct path_set *set);
