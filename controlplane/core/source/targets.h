/* The nodes that a set's paths may end at: one, or the gateways of a group. */
#pragma once

#include "controlplane/core/source/paths.h"

bool set_leads_to(const struct source *source, const struct path_set *set,
		  const struct route *route);
void set_add_configured_paths(struct source *source, struct path_set *set);

/* Drops the paths to gateways that have withdrawn. Returns whether the group has changed. */
bool set_follow_group(struct source *source, struct path_set *set);

/* After searches in vain: lists the set's nodes as unreachable. */
void set_give_up_targets(struct source *source, const struct path_set *set);
