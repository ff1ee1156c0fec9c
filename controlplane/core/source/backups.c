#include "controlplane/core/source/backups.h"

#include "common/link/load.h"
#include "controlplane/core/neighbor/backup.h"
#include "controlplane/core/source/strands.h"
#include "controlplane/core/source/targets.h"

#include <math.h>
#include <stdio.h>

/* A backup is paid for, so it must promise this many times what an unfit path does. */
#define WORTH_PAYING 2

bool path_is_backup(const struct source *source, const struct path_set *set,
		    const struct core_path *path)
{
	const struct neighbor *first = neighbor_find(source->neighbors, path->known.route.hops[0]);

	return path->crosses_backup || neighbor_is_backup(first) ||
	       prefixes_gateway_is_backup(source->prefixes, set->key.target,
					  route_end(&path->known.route));
}

static bool has_path(const struct path_set *set, enum path_health health)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health == health && !set->paths[i]->unfit)
			return true;
	return false;
}

int path_unfit_hop(const struct core_path *path)
{
	for (unsigned int at = 0; at < path->known.route.count; at++)
		if (link_unfit_text(path->known.records[at].trouble) != NULL)
			return (int)at;
	return -1;
}

const struct core_path *set_unfit_path(const struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health == PATH_UNFIT && path_unfit_hop(set->paths[i]) >= 0)
			return set->paths[i];
	return NULL;
}

void set_explain_backup(const struct source *source, const struct path_set *set,
			const struct core_path *path, char *text, size_t size)
{
	const struct core_path *unfit = path_unfit_hop(path) >= 0 ? path : set_unfit_path(set);
	const int at = unfit != NULL ? path_unfit_hop(unfit) : -1;

	if (at < 0)
		snprintf(text, size, "a backup has taken over");
	else
		snprintf(text, size, "%sthe link from node %u to node %u %s",
			 path == unfit ? "" : "a backup, since ",
			 route_sender(&unfit->known.route, source->env->id, at),
			 unfit->known.route.hops[at].node,
			 link_unfit_text(unfit->known.records[at].trouble));
}

/* What one TCP flow would get (Mathis and others, 1997). */
static double promise_bps(const struct core_path *path)
{
	const struct policy_path *known = &path->known;
	double loss = 1e-9;

	/* The measure is coarse, and may be low just now. */
	for (unsigned int at = 0; at < known->route.count; at++)
		if (known->records[at].trouble == TROUBLE_LOSSY)
			loss += MAX(known->records[at].loss, 0.02);
	return MIN(path_narrowest_bps(known),
		   1.2 * FULL_FRAME_BITS * SEC /
			   (MAX(2 * path_delay_us(known), MSEC) * sqrt(loss)));
}

static bool gives_way(const struct core_path *path)
{
	return path->unfit && path->health < PATH_FAILED;
}

static bool backup_is_no_better(const struct path_set *set)
{
	double backup_bps = 0, unfit_bps = 0;

	for (unsigned int i = 0; i < set->count; i++) {
		if (set->paths[i]->health == PATH_BACKUP)
			backup_bps = MAX(backup_bps, promise_bps(set->paths[i]));
		else if (gives_way(set->paths[i]) && set->paths[i]->health <= PATH_HELD)
			unfit_bps = MAX(unfit_bps, promise_bps(set->paths[i]));
	}
	return backup_bps < WORTH_PAYING * unfit_bps;
}

static void take_backup(const struct source *source, struct path_set *set)
{
	const bool is_news = set->backup_since_us == NEVER;
	const struct core_path *unfit;
	char why[96];

	set->behind_backup = true;
	set->backup_since_us = MIN(set->backup_since_us, source->env->now_us);
	for (unsigned int i = 0; i < set->count; i++)
		if (gives_way(set->paths[i]))
			set->paths[i]->health = set->paths[i]->reachable = PATH_UNFIT;
	if (!is_news || (unfit = set_unfit_path(set)) == NULL)
		return;
	set_explain_backup(source, set, unfit, why, sizeof(why));
	env_notify(
		source->env,
		(struct core_event){PART_path, LEVEL_INFO, "path", route_end(&unfit->known.route)},
		"traffic for node %u takes a backup: %s", route_end(&unfit->known.route), why);
}

static void note_seeking(const struct source *source, struct path_set *set)
{
	bool seeks = false;

	for (unsigned int i = 0; i < set->count; i++)
		seeks |= set->paths[i]->unfit && set->paths[i]->health == PATH_GOOD;
	seeks &= set_needs_backup(set) && !set_is_on_backup(set) && set_has_traffic(source, set);
	if (seeks && !set->seeks_backup)
		set->history.fruitless = 0;
	set->seeks_backup = seeks;
}

bool set_is_on_backup(const struct path_set *set)
{
	return has_path(set, PATH_BACKUP);
}

/* A held path is good enough not to take a backup, but not good enough to leave one. */
bool set_needs_backup(const struct path_set *set)
{
	return !has_path(set, PATH_GOOD) &&
	       (set->backup_since_us != NEVER || !has_path(set, PATH_HELD));
}

void set_rank_backups(const struct source *source, struct path_set *set)
{
	if (set->backup_since_us == NEVER && set_is_on_backup(set) && backup_is_no_better(set)) {
		set->no_better_until_us = source->env->now_us + BACKUP_NO_BETTER_US;
		for (unsigned int i = 0; i < set->count; i++)
			set->paths[i]->unfit = false;
	}
	note_seeking(source, set);
	if (set_is_on_backup(set) && set_needs_backup(set)) {
		take_backup(source, set);
		return;
	}
	set->behind_backup &= !has_path(set, PATH_GOOD);
	set->backup_since_us = NEVER;
	for (unsigned int i = 0; i < set->count && !set_needs_backup(set); i++) {
		struct core_path *path = set->paths[i];

		if (!path_is_backup(source, set, path) || path->health == PATH_UNTRIED)
			continue;
		path->health = PATH_SPARE;
		path->reachable = PATH_UNTRIED;
	}
}

bool set_has_searched_enough(const struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->tried)
			return set->failed_searches > 1;
	/* For a new destination the first two, which take 0.3 s, may only be slow. */
	return set->failed_searches > 2;
}

enum backup_limit set_backup_limit(const struct source *source, const struct path_set *set)
{
	if (!set_has_traffic(source, set) || !set_needs_backup(set))
		return BACKUP_LIMIT_NO_BACKUP;
	return set_has_searched_enough(set) ? BACKUP_LIMIT_ANY : BACKUP_LIMIT_IN_USE;
}

static bool is_out_of_reach(const struct path_set *set, uint16_t node)
{
	return best_health_to(set, node, NULL) >= PATH_FAILED;
}

static void leave_spare_gateways(struct source *source, const struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++) {
		const uint16_t end = route_end(&set->paths[i]->known.route);

		if (set->paths[i]->health == PATH_SPARE && has_path(set, PATH_GOOD) &&
		    is_out_of_reach(set, end))
			prefixes_pass_over(source->prefixes, set->key.target, end);
	}
}

/* Their flows would otherwise wait out the grace that a gateway gets. */
static void leave_lost_gateways(struct source *source, const struct path_set *set)
{
	uint16_t nodes[GATEWAYS_MAX];

	for (unsigned int i = set_target_nodes(source, set, nodes); i > 0; i--)
		if (is_out_of_reach(set, nodes[i - 1]))
			prefixes_pass_over(source->prefixes, set->key.target, nodes[i - 1]);
}

/* Flows whose group has no path to their gateway use that node's own set. That is now on a backup,
 * so they move to another gateway. */
static void leave_node(struct source *source, uint16_t node)
{
	const struct path_set *group;

	LIST_FOREACH_SET(group, &source->lists, LIST_GROUPS)
		if (set_has_traffic(source, group) && has_path(group, PATH_GOOD) &&
		    is_out_of_reach(group, node))
			prefixes_pass_over(source->prefixes, group->key.target, node);
}

int64_t set_review_gateways(struct source *source, const struct path_set *set)
{
	const bool is_group = set->key.target >= TARGET_FIRST_GROUP;

	if (is_group)
		leave_spare_gateways(source, set);
	if (set->backup_since_us == NEVER || !set_has_traffic(source, set))
		return NEVER;
	if (source->env->now_us < set->backup_since_us + BACKUP_SETTLE_US)
		return set->backup_since_us + BACKUP_SETTLE_US;
	if (is_group)
		leave_lost_gateways(source, set);
	else
		leave_node(source, set->key.target);
	return NEVER;
}

bool set_forget_backups(struct source *source, struct path_set *set)
{
	const bool unused = source->env->now_us - set->traffic_us > BACKUP_PATH_KEPT_US;
	bool changed = false;

	for (unsigned int i = set->count; i > 0; i--) {
		struct core_path *path = set->paths[i - 1];

		if (path->health != PATH_SPARE && !(unused && path->crosses_backup && path->tried))
			continue;
		changed |= path->health != PATH_SPARE;
		if (!path->configured)
			path_remove(source, set, path);
		else if (unused)
			path->tried = false;
	}
	return changed;
}
