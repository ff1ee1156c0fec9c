#include "controlplane/core/source/paths.h"

#include <math.h>
#include <stdlib.h>

#define NEGLIGIBLE_SHARE 0.01

struct core_path *path_find(const struct path_set *set, const struct route *route)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (route_equal(&set->paths[i]->known.route, route))
			return set->paths[i];
	return NULL;
}

/* Until a reply comes, every link is taken to be like the first. */
struct core_path *path_add(struct source *source, struct path_set *set, const struct route *route)
{
	const struct neighbor *first = neighbor_find(source->neighbors, route->hops[0]);
	struct core_path *path = xcalloc(1, sizeof(*path));

	path->known.route = *route;
	path->hash = route_hash(route);
	path->down_since_us = NEVER;
	path->probed_us = path->needed_until_us = LONG_AGO;
	for (unsigned int i = 0; i < route->count; i++)
		path->known.records[i] = (struct hop_record){
			.rate_bps = first != NULL ? first->link.record.rate_bps : 1e8,
			.cost = 1,
			.lifetime_s = INFINITY,
			.channel = first != NULL ? first->link.record.channel : 0,
			.mtu = first != NULL ? first->link.record.mtu : 1500,
		};
	set->paths = xrealloc(set->paths, (set->count + 1) * sizeof(struct core_path *));
	set->paths[set->count++] = path;
	list_join(&source->lists, LIST_BY_NEIGHBOR + route->hops[0].node, set);
	list_join(&source->lists, LIST_TO_NODE + route_end(route), set);
	return path;
}

void path_remove(struct source *source, struct path_set *set, struct core_path *path)
{
	unsigned int at = 0;

	while (set->paths[at] != path)
		at++;
	memmove(&set->paths[at], &set->paths[at + 1],
		(--set->count - at) * sizeof(struct core_path *));
	list_leave(&source->lists, LIST_BY_NEIGHBOR + path->known.route.hops[0].node, set);
	list_leave(&source->lists, LIST_TO_NODE + route_end(&path->known.route), set);
	free(path);
}

void path_age(const struct source *source, struct core_path *path)
{
	for (unsigned int i = 0; i < path->known.route.count; i++)
		record_age(&path->known.records[i], source->env->now_us - path->aged_us);
	path->aged_us = source->env->now_us;
}

/* What we send through the hop's two ends and the node before them, all of which it hears. */
static double own_bps_near(const struct source *source, const struct path_set *set,
			   const struct route *route, unsigned int at)
{
	double bps = 0;

	for (unsigned int near = MAX(at, 1) - 1; near <= at + 1; near++) {
		uint16_t node = route_sender(route, source->env->id, near);

		for (unsigned int p = 0; p < set->count; p++) {
			const struct policy_path *other = &set->paths[p]->known;

			if (node == source->env->id ||
			    (node != route_end(&other->route) && route_visits(&other->route, node)))
				bps += other->rate_bps;
		}
	}
	return bps;
}

static void note_load(const struct source *source, const struct path_set *set,
		      struct policy_path *path, unsigned int at, const struct hop_record *record)
{
	path->records[at].utilisation = record->utilisation;
	path->records[at].users = record->users;
	path->records[at].flows = record->flows;
	path->expected[at] = 0;
	path->own_utilisation[at] =
		hop_shares_channel(record)
			? (float)(own_bps_near(source, set, &path->route, at) / record->rate_bps)
			: 0;
}

void path_note(const struct source *source, const struct path_set *set, struct core_path *path,
	       unsigned int at, const struct hop_record *record)
{
	path_age(source, path);
	path->known.records[at] = *record;
	if (!policies[set->policy]->shares_load) {
		note_load(source, set, &path->known, at, record);
		return;
	}
	for (unsigned int p = 0; p < set->count; p++) {
		int same = path_find_link(&path->known, at, &set->paths[p]->known);

		if (same >= 0)
			note_load(source, set, &set->paths[p]->known, same, record);
	}
}

enum path_health best_health_to(const struct path_set *set, uint16_t node,
				const struct core_path *except)
{
	enum path_health best = PATH_UNTRIED;

	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i] != except && route_end(&set->paths[i]->known.route) == node)
			best = MIN(best, set->paths[i]->health);
	return best;
}

static bool is_less_useful(const struct core_path *a, const struct core_path *b)
{
	if (a->health != b->health && !(a->chosen && b->chosen))
		return a->health > b->health;
	if (a->known.share != b->known.share)
		return a->known.share < b->known.share;
	return path_cost(&a->known) > path_cost(&b->known);
}

/* Pinned flows would break with their gateway's last path. */
static bool holds_flows(const struct path_set *set, const struct core_path *path, uint16_t new_end)
{
	uint16_t end = route_end(&path->known.route);

	return end != new_end && path->packets > 0 && path->health < PATH_FAILED &&
	       best_health_to(set, end, path) > path->health;
}

struct core_path *path_admit(struct source *source, struct path_set *set, const struct route *route)
{
	unsigned int most = policies[set->search_policy]->max_paths(
			     &source->env->settings.policy->parameters),
		     found = 0;
	struct core_path *least = NULL, *path;

	for (unsigned int i = 0; i < set->count; i++) {
		path = set->paths[i];
		found += !path->configured;
		if (!path->configured && !holds_flows(set, path, route_end(route)) &&
		    (least == NULL || is_less_useful(path, least)))
			least = path;
	}
	if (least != NULL && (found >= most || set->count == PATHSET_MAX_PATHS)) {
		/* Only a search with a cost to beat may displace a path that is in use. */
		if (least->health == PATH_GOOD && least->known.share > NEGLIGIBLE_SHARE &&
		    set->search.bound == 0)
			return NULL;

		path_remove(source, set, least);
	}
	return set->count < PATHSET_MAX_PATHS ? path_add(source, set, route) : NULL;
}

bool set_is_wanted(const struct source *source, const struct path_set *set)
{
	return source->env->now_us - set->wanted_us < WANTED_FOR_US;
}

bool set_has_traffic(const struct source *source, const struct path_set *set)
{
	return source->env->now_us - set->traffic_us < WANTED_FOR_US;
}

const char *path_health_name(enum path_health health)
{
	static const char *const names[] = {
		[PATH_GOOD] = "up",         [PATH_BACKUP] = "backup",
		[PATH_HELD] = "held",       [PATH_UNANSWERED] = "unanswered",
		[PATH_FAILED] = "down",     [PATH_SPARE] = "spare",
		[PATH_UNTRIED] = "untried", [PATH_UNFIT] = "unfit",
	};

	return names[health];
}
