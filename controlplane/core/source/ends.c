#include "controlplane/core/source/ends.h"

/* Such a path is never probed, so only a handshake can show whether its end has sessions. */
static bool crosses_static_node(const struct source *source, const struct core_path *path)
{
	const struct neighbor *first = neighbor_find(source->neighbors, path->known.route.hops[0]);

	return path->configured && first != NULL && first->is_static && first->verified;
}

static bool end_is_open(struct source *source, const struct path_set *set,
			const struct core_path *path)
{
	const bool may_wait = set->installed == 0 && crosses_static_node(source, path);

	return path->health != PATH_UNTRIED &&
	       sessions_send_mode(source->sessions, route_end(&path->known.route), may_wait) !=
		       SEND_CLOSED;
}

void set_check_ends(struct source *source, struct path_set *set)
{
	bool open[PATHSET_MAX_PATHS], any = false;

	for (unsigned int i = 0; i < set->count; i++) {
		struct core_path *path = set->paths[i];

		path->reachable = path->health;
		open[i] = end_is_open(source, set, path);
		path->overhead = sessions_overhead(source->sessions, route_end(&path->known.route));
		any |= open[i];
	}
	set->awaits_session = !any;
	for (unsigned int i = 0; i < set->count && any; i++)
		if (!open[i])
			set->paths[i]->health = PATH_UNTRIED;
}

bool ends_find_route(const struct source *source, uint16_t node, unsigned int turn,
		     struct session_route *found)
{
	const struct core_path *best[PATHSET_MAX_PATHS];
	const struct path_set *set;
	unsigned int count = 0;

	LIST_FOREACH_SET(set, &source->lists, LIST_TO_NODE + node) {
		for (unsigned int i = 0; i < set->count; i++) {
			const struct core_path *path = set->paths[i];

			if (route_end(&path->known.route) != node ||
			    path->reachable == PATH_UNTRIED)
				continue;
			if (count > 0 && path->reachable < best[0]->reachable)
				count = 0;
			if (count == 0 ||
			    (path->reachable == best[0]->reachable && count < ARRAY_SIZE(best)))
				best[count++] = path;
		}
	}
	if (count == 0)
		return false;
	found->route = best[turn % count]->known.route;
	found->round_trip_us = (int64_t)(2 * path_delay_us(&best[turn % count]->known));
	return true;
}
