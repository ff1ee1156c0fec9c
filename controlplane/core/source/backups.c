#include "controlplane/core/source/backups.h"

#include "controlplane/core/neighbor/backup.h"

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
		if (set->paths[i]->health == health)
			return true;
	return false;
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
	if (set_is_on_backup(set) && set_needs_backup(set)) {
		set->behind_backup = true;
		set->backup_since_us = MIN(set->backup_since_us, source->env->now_us);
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

	for (unsigned int i = prefixes_target_nodes(source->prefixes, set->key.target, nodes);
	     i > 0; i--)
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
