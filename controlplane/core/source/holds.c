#include "controlplane/core/source/holds.h"

#include "controlplane/core/source/strands.h"

/* Of a link's rate, and of a set's fair part of a path. TCP's sawtooth stays above it. */
#define NEARLY_ALL 0.75

static bool is_steady(const struct core_path *path)
{
	return path->chosen && path->health == PATH_GOOD;
}

static double fair_bps(const struct policy_path *path)
{
	double least_bps = path_narrowest_bps(path);

	for (unsigned int at = 0; at < path->route.count; at++)
		least_bps = MIN(least_bps,
				path->records[at].rate_bps / MAX(path->records[at].users, 1));
	return least_bps;
}

double set_steady_bps(const struct path_set *set)
{
	double most_bps = 0;

	for (unsigned int i = 0; i < set->count; i++)
		if (is_steady(set->paths[i]) && !set->paths[i]->unfit)
			most_bps = MAX(most_bps, fair_bps(&set->paths[i]->known));
	return most_bps;
}

/* Whether a steady path is unfit, or is full and `other` goes round all of its full links. */
static bool relieves(const struct path_set *set, const struct policy_path *other)
{
	for (unsigned int i = 0; i < set->count; i++) {
		const struct policy_path *path = &set->paths[i]->known;
		bool full = set->paths[i]->unfit, shared = false;

		for (unsigned int at = 0; at < path->route.count; at++) {
			if (path->records[at].utilisation < NEARLY_ALL)
				continue;
			full = true;
			shared |= path_shares_link(path, at, other);
		}
		if (is_steady(set->paths[i]) && full && !shared)
			return true;
	}
	return false;
}

/* A link that is drained, or whose node is stopping, is held for a reason that load cannot beat. */
static bool is_only_unsteady(const struct core_path *path)
{
	for (unsigned int at = 0; at < path->known.route.count; at++)
		if (path->known.records[at].state != LINK_UP &&
		    path->known.records[at].trouble != TROUBLE_UNSTEADY)
			return false;
	return path->health == PATH_HELD;
}

void set_lift_holds(const struct source *source, struct path_set *set)
{
	const int64_t now_us = source->env->now_us;
	const double steady_bps = set_steady_bps(set);
	bool any_steady = false, configured = false;
	double traffic_bps = 0;

	for (unsigned int i = 0; i < set->count; i++) {
		traffic_bps += set->paths[i]->known.rate_bps;
		any_steady |= is_steady(set->paths[i]);
		configured |= is_steady(set->paths[i]) && set->paths[i]->configured;
	}
	for (unsigned int i = 0; i < set->count; i++) {
		struct core_path *path = set->paths[i];

		/* Using the path relieves the others, so only the traffic says when to stop. */
		if (path->health != PATH_GOOD && traffic_bps >= NEARLY_ALL * steady_bps &&
		    (path->needed ||
		     (fair_bps(&path->known) >= steady_bps / 2 && relieves(set, &path->known))))
			path->needed_until_us = now_us + HELD_PATH_NEEDED_US;
		path->needed = now_us < path->needed_until_us && any_steady;
		path->chosen |=
			path->needed && path->configured == configured && is_only_unsteady(path);
	}
}
