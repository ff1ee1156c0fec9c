/*
 * Keeps the busiest link as idle as possible. There are three regimes:
 *
 *   cool       paths share in proportion to what each could carry, ready for a burst
 *   loaded     traffic shifts from dear paths to cheap ones, until they cost the same
 *   saturated  TCP fills any path, so prices are all alike; flows per unit of rate are evened out
 *
 * The last two are in shifts.c. A mesh that is all on one channel needs other rules, which are in
 * one_channel.c.
 */
#include "controlplane/policy/lossy_paths.h"
#include "controlplane/policy/one_channel.h"
#include "controlplane/policy/shifts.h"

#include <math.h>
#include <stdio.h>

#define OWN(name) PARAMETER(parameters, balanced, name)

/* Below the knee by this much, a link is cool. Between the two, shares are left alone. */
#define COOL_MARGIN 0.05

/* A saturated link's users are told when it has fallen below this. */
#define RECOVERED 0.7

/* A path that is this much later than twice the quickest is a long detour, as by satellite. */
#define DETOUR_US (100 * MSEC)

/* Of the cheapest known path's cost. An error of 2% in a busy link's load doubles its price. */
#define WORTH_FINDING 0.5

/* The cost that a request adds up, for a link with `extra_bps` more on it. It must fit a float. */
static double link_cost(const struct parameters *parameters, const struct hop_record *record,
			double extra_bps)
{
	double u = record->utilisation + extra_bps / record->rate_bps;

	/* Compressed, so that a worse overload still costs more, and no cost overflows. */
	if (u > 1)
		u = 1 + 0.1 * log(u);
	return exp(MIN(link_log_price(parameters, record, u), 70));
}

static double hop_count(const struct policy_path *path)
{
	return path->route.count;
}

/* Whether a path gets a share while all is cool: not a long detour, nor a busy one. */
static bool is_ready(const struct choice *choice, const struct policy_path *path, double busy)
{
	return path->route.count <= 2 * hop_count(choice_least(choice, hop_count)) + 2 &&
	       (path->large_flows > 0 ||
		path_delay_us(path) <=
			2 * path_delay_us(choice_least(choice, path_delay_us)) + DETOUR_US) &&
	       path_busiest(path) < busy;
}

/* The path's bottleneck, when each link's rate is divided among the ready paths that cross it. */
static double capacity_bps(const struct choice *choice, const struct policy_path *path, double busy)
{
	double least_bps = INFINITY;

	if (!is_ready(choice, path, busy))
		return 0;
	for (unsigned int at = 0; at < path->route.count; at++) {
		unsigned int sharing = 0;

		for (unsigned int i = 0; i < choice->count; i++)
			sharing += path_shares_link(path, at, choice->paths[i]) &&
				   is_ready(choice, choice->paths[i], busy);
		least_bps = MIN(least_bps,
				8 * SEC / record_ett_us(&path->records[at], 1) / MAX(sharing, 1));
	}
	return least_bps;
}

/* Moves the shares towards the capacities, by no more than keeps the links below the knee. */
static void relax(const struct choice *choice, double busy)
{
	double capacities[PATHSET_MAX_PATHS], sum = 0, pace;

	for (unsigned int i = 0; i < choice->count; i++)
		sum += capacities[i] = capacity_bps(choice, choice->paths[i], busy);
	pace = choice_current(choice) == NULL
		       ? 1
		       : MIN(1, 2 * COOL_MARGIN * sum / MAX(choice_traffic(choice).rate_bps, 1));
	for (unsigned int i = 0; i < choice->count && sum > 0; i++)
		choice->paths[i]->share += pace * (capacities[i] / sum - choice->paths[i]->share);
}

static bool is_cool(const struct choice *choice)
{
	const struct parameters *parameters = choice->parameters;

	for (unsigned int i = 0; i < choice->count; i++)
		if (choice->paths[i]->share > 0 &&
		    path_busiest(choice->paths[i]) >= OWN(knee) - COOL_MARGIN)
			return false;
	return true;
}

static void split(struct choice *choice)
{
	const struct parameters *parameters = choice->parameters;

	choice->per_packet &= choice->one_channel;
	if (choice->one_channel)
		one_channel_split(choice);
	else if (choice_current(choice) == NULL)
		relax(choice, INFINITY);
	else if (is_cool(choice))
		relax(choice, OWN(knee) - COOL_MARGIN);
	else if (choice->measured)
		shift_traffic(choice);
	if (!choice->one_channel)
		lossy_paths_limit(choice);
}

static unsigned int max_paths(const struct parameters *parameters)
{
	return (unsigned int)OWN(max_paths);
}

static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	if (view->node->only_channel != 0)
		one_channel_price(parameters, view, record);
	else
		record->cost = (float)link_cost(parameters, &view->record, view->volume_bps);
}

static double least_cost_with(const struct choice *choice, double extra_bps)
{
	double least = INFINITY;

	for (unsigned int p = 0; p < choice->count; p++) {
		const struct policy_path *path = choice->paths[p];
		double cost = 0;

		for (unsigned int at = 0; at < path->route.count; at++)
			cost += link_cost(choice->parameters, &path->records[at], extra_bps);
		least = MIN(least, cost);
	}
	return least;
}

/* Links are priced with part of our traffic on them, or an idle thin one would always win. */
static struct search search_for_cheaper(const struct choice *choice,
					const struct search_history *history)
{
	static const double parts[] = {0.3, 0.1, 0.02};
	const struct parameters *parameters = choice->parameters;
	struct search search = {.copies = 3, .replies = 2};
	unsigned int fruitless_cycles = history->fruitless / ARRAY_SIZE(parts);

	search.volume_bps =
		parts[history->searches % ARRAY_SIZE(parts)] * choice_traffic(choice).rate_bps;
	search.scale = least_cost_with(choice, search.volume_bps);
	search.bound = WORTH_FINDING * search.scale;
	search.wanted =
		history->rounds_since >=
		OWN(search_rounds) * (history->alarm ? 0.4 : 1U << MIN(fruitless_cycles, 3));
	return search;
}

static struct search plan(const struct choice *choice, const struct search_history *history)
{
	const struct parameters *parameters = choice->parameters;
	struct search search = {.wanted = true, .copies = 3, .replies = max_paths(parameters)};
	bool has_room = choice->count < max_paths(parameters);

	if (choice->one_channel)
		return one_channel_plan(choice, history);
	if (choice->count == 0)
		return search;
	if (!is_cool(choice) && !(history->new_link && has_room))
		return search_for_cheaper(choice, history);
	search.scale = path_cost(choice_least(choice, path_cost));
	search.avoid_known = true;
	search.wanted = has_room && search_is_due(history, 0.5);
	return search;
}

static bool notifies(const struct parameters *parameters, const struct hop_record *told,
		     const struct hop_record *now)
{
	(void)parameters;
	if (one_channel_notifies(told, now))
		return true;
	return told->utilisation >= SATURATED
		       ? now->utilisation < RECOVERED
		       : now->utilisation >= MAX(SATURATED, told->utilisation + 0.15);
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	double cheapest_cost = path_cost(choice_least(choice, path_cost));

	if (choice->one_channel)
		one_channel_explain(choice, path, text, size);
	else if (path_flow_limit_bps(path) < path->records[0].rate_bps / 2)
		snprintf(text, size, "lossy: a flow gets about %.1f Mbit/s",
			 path_flow_limit_bps(path) / 1e6);
	else if (is_cool(choice))
		snprintf(text, size, "cool: could carry %.1f Mbit/s",
			 capacity_bps(choice, path, PARAMETER(choice->parameters, balanced, knee)) /
				 1e6);
	else if (path_busiest(path) >= SATURATED && path->large_flows > 0)
		snprintf(text, size, "saturated: %u large flows of %.1f Mbit/s", path->large_flows,
			 path->rate_bps / path->large_flows / 1e6);
	else
		snprintf(text, size, "busiest link at %.0f%%, price %.3g times the cheapest",
			 100 * path_busiest(path), path_cost(path) / cheapest_cost);
}

const struct policy policy_balanced = {
	.max_paths = max_paths,
	.price = price,
	.plan = plan,
	.split = split,
	.explain = explain,
	.notifies = notifies,
	.takes_any_route = true,
	.shares_load = true,
	.level = true,
	.bonds = true,
};
