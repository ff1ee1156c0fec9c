/*
 * On one channel, paths do not add up: every hop takes airtime from all who hear it. So traffic
 * keeps to the one path that takes the least, clear of others' traffic and of links that are
 * fading. Only a load that a long path cannot carry alone is spread, packet by packet, as BMSR
 * spreads it.
 */
#include "controlplane/policy/one_channel.h"

#include <math.h>
#include <stdio.h>

#define OWN(name) PARAMETER(parameters, balanced, name)

/* A hop costs this many more for a channel that others fill. */
#define CROWDING 4

/* A link with this long to live costs double. With less than EXPIRY_S, it must be replaced. */
#define FADING_S 5
#define EXPIRY_S 2
#define LIFETIME_LEAST_S 0.2

/* The first request to arrive may have come over the fading link, so the target waits for more. */
#define BEST_OF_MS 50

#define SWITCH_MARGIN 0.1

/* Paths share a heavy load if they are long enough to part, and cost at most this much more. */
#define SPREAD_HOPS 4
#define SPREAD_WITHIN 2.5
#define HEAVY 0.7

/* The time until a signal that has fallen at every sample reaches the edge, at its present pace. */
static double lifetime_s(const struct parameters *parameters, const struct hop_view *view)
{
	const struct signal_sample *first = view->signals, *last;

	if (view->signal_count < 2)
		return INFINITY;
	for (last = first; last < first + view->signal_count - 1; last++)
		if (last[1].dbm >= last->dbm)
			return INFINITY;
	return MAX(last->dbm - OWN(edge_signal_dbm), 0) / (last[-1].dbm - last->dbm) *
	       (double)(last->time_us - last[-1].time_us) / SEC;
}

static double hop_cost(const struct hop_record *record, double own_utilisation)
{
	double others = CLAMP(record->utilisation - own_utilisation, 0, 1);

	return record_ett_us(record, 1) * (1 + CROWDING * others) *
	       (1 + FADING_S / fmax(record->lifetime_s, LIFETIME_LEAST_S));
}

void one_channel_price(const struct parameters *parameters, const struct hop_view *view,
		       struct hop_record *record)
{
	record->lifetime_s = (float)lifetime_s(parameters, view);
	record->cost = (float)hop_cost(record, 0);
}

static double airtime_cost(const struct policy_path *path)
{
	double cost = 0;

	for (unsigned int i = 0; i < path->route.count; i++)
		cost += hop_cost(&path->records[i], path->own_utilisation[i]);
	return cost;
}

static bool may_spread(const struct policy_path *best)
{
	return best->route.count >= SPREAD_HOPS && isinf(path_lifetime_s(best));
}

/* Whether our own traffic, on the best path alone, would nearly fill the channel along it. */
static bool is_heavy(const struct choice *choice, const struct policy_path *best)
{
	return may_spread(best) &&
	       SHARED_CHANNEL_REUSE * choice_traffic(choice).rate_bps >=
		       (choice->per_packet ? HEAVY / 2 : HEAVY) * best->records[0].rate_bps;
}

/* A path's share falls with the number of paths that its relays serve. */
static void spread(const struct choice *choice, double most_cost)
{
	bool used[PATHSET_MAX_PATHS];

	for (unsigned int p = 0; p < choice->count; p++)
		used[p] = airtime_cost(choice->paths[p]) <= most_cost;
	for (unsigned int p = 0; p < choice->count; p++) {
		struct policy_path *path = choice->paths[p];
		unsigned int visits = 0;

		for (unsigned int other = 0; other < choice->count; other++) {
			if (!used[other])
				continue;
			for (unsigned int at = 0; at < path->route.count; at++)
				visits += route_visits(&choice->paths[other]->route,
						       path->route.hops[at].node);
		}
		path->share = used[p] ? 1.0 / visits : 0;
	}
}

void one_channel_split(struct choice *choice)
{
	const struct policy_path *best = choice_least(choice, airtime_cost),
				 *current = choice_current(choice);

	choice->per_packet = is_heavy(choice, best);
	if (choice->per_packet)
		spread(choice, SPREAD_WITHIN * airtime_cost(best));
	else
		choice_give_all(choice,
				current != NULL && (1 - SWITCH_MARGIN) * airtime_cost(current) <=
							   airtime_cost(best)
					? current
					: best);
}

struct search one_channel_plan(const struct choice *choice, const struct search_history *history)
{
	const struct parameters *parameters = choice->parameters;
	struct search search = {.wanted = true, .copies = 2, .replies = 3};
	const struct policy_path *best;

	if (choice->count == 0)
		return search;
	best = choice_least(choice, airtime_cost);
	if (path_lifetime_s(best) < EXPIRY_S) {
		search.urgent = true;
		search.replies = 1;
		search.wait_ms = BEST_OF_MS;
		search.wanted = history->seconds_since >= EXPIRY_S;
	} else if (choice->per_packet || (may_spread(best) && history->searches % 2 == 0 &&
					  choice->count < OWN(max_paths))) {
		search.avoid_known = true;
		search.scale = path_cost(best);
		search.wanted = choice->count < OWN(max_paths) && search_is_due(history, 1);
	} else {
		search.scale = airtime_cost(best);
		search.bound = (1 - SWITCH_MARGIN) * search.scale;
		search.replies = 1;
		search.wanted = best->route.count > 1 && search_is_due(history, 4);
	}
	return search;
}

bool one_channel_notifies(const struct hop_record *told, const struct hop_record *now)
{
	return record_began_expiring(told, now, EXPIRY_S);
}

void one_channel_explain(const struct choice *choice, const struct policy_path *path, char *text,
			 size_t size)
{
	int used = snprintf(text, size, "one channel: airtime %.2f times the least",
			    airtime_cost(path) / airtime_cost(choice_least(choice, airtime_cost)));

	if (isfinite(path_lifetime_s(path)) && (size_t)used < size)
		snprintf(text + used, size - used, ", fades in %.0f s", path_lifetime_s(path));
}
