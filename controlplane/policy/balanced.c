/*
 * Keeps the busiest link as idle as possible. There are three regimes:
 *
 *   cool       paths share in proportion to what each could carry, ready for a burst
 *   loaded     every path sheds traffic onto the cheapest, by a Newton step on the prices
 *   saturated  TCP fills any path, so prices are all alike; flows per unit of rate are evened out
 *
 * A mesh that is all on one channel needs other rules, which are in one_channel.c.
 */
#include "controlplane/policy/one_channel.h"

#include <math.h>
#include <stdio.h>

#define OWN(name) PARAMETER(parameters, balanced, name)

/* Below the knee by this much, a link is cool. Between the two, shares are left alone. */
#define COOL_MARGIN 0.05

/* A link that TCP has filled stays within these. Above, the load does not respond to drops. */
#define SATURATED 0.85
#define OVERLOADED 1.15
#define RECOVERED 0.7

/* The links of one path that another does not have. */
struct side {
	double cost;
	double slope;     /* how fast utilisation rises with our traffic, in 1/bps */
	double least_bps; /* of rate ÷ users */
	double busiest;
	double flows, rate_bps, users; /* of the most crowded saturated link */
};

static double link_price(const struct parameters *parameters, const struct hop_record *record,
			 double extra_bps)
{
	double u = record->utilisation + extra_bps / record->rate_bps;

	/* Overloads keep their order, but not their size, which would swamp all other terms. */
	if (u > 1)
		u = 1 + 0.1 * log(u);
	return (1 + exp(MIN(OWN(steepness) * (u - OWN(knee)), 70))) * record_ett_us(record, 1);
}

static struct side side_of(const struct parameters *parameters, const struct policy_path *path,
			   const struct policy_path *other, double extra_bps)
{
	struct side side = {.least_bps = INFINITY, .rate_bps = 1};

	for (unsigned int i = 0; i < path->route.count; i++) {
		const struct hop_record *record = &path->records[i];
		double users = MAX(record->users, 1);
		double each_bps = record->rate_bps / users /
				  (record->channel != 0 ? SHARED_CHANNEL_REUSE : 1);
		double price;

		if (path_shares_link(path, i, other))
			continue;
		price = link_price(parameters, record, extra_bps);
		side.cost += price;
		side.slope += price / each_bps;
		side.least_bps = MIN(side.least_bps, each_bps);
		side.busiest = MAX(side.busiest, record->utilisation);
		if (record->utilisation >= SATURATED &&
		    record->flows / record->rate_bps >= side.flows / side.rate_bps) {
			side.flows = record->flows;
			side.rate_bps = record->rate_bps;
			side.users = users;
		}
	}
	side.slope /= side.cost;
	return side;
}

struct totals {
	double rate_bps;
	unsigned int large_flows;
};

static struct totals totals_of(const struct choice *choice)
{
	struct totals totals = {0};

	for (unsigned int i = 0; i < choice->count; i++) {
		totals.rate_bps += choice->paths[i]->rate_bps;
		totals.large_flows += choice->paths[i]->large_flows;
	}
	return totals;
}

static bool filled_by_tcp(const struct side *a, const struct side *b, const struct totals *totals)
{
	return totals->large_flows > 0 && MIN(a->busiest, b->busiest) >= SATURATED &&
	       MAX(a->busiest, b->busiest) <= OVERLOADED;
}

static struct policy_path *cheapest(const struct choice *choice, const struct totals *totals)
{
	struct policy_path *best = choice->paths[0];

	for (unsigned int i = 1; i < choice->count; i++) {
		struct side rival = side_of(choice->parameters, choice->paths[i], best, 0);
		struct side held = side_of(choice->parameters, best, choice->paths[i], 0);

		if (filled_by_tcp(&rival, &held, totals)
			    ? (rival.flows + 1) / rival.rate_bps < (held.flows + 1) / held.rate_bps
			    : rival.cost < held.cost)
			best = choice->paths[i];
	}
	return best;
}

/* Half of the flows that would make the two sides equal, if even one flow gains by moving. */
static double flows_to_move(const struct side *off, const struct side *onto)
{
	if ((onto->flows + 1) / onto->rate_bps >= off->flows / off->rate_bps)
		return 0;
	return (off->flows * onto->rate_bps - onto->flows * off->rate_bps) /
	       (off->rate_bps + onto->rate_bps) / (2 * MAX(off->users, onto->users));
}

/* The share of all our traffic that `path` would hand to `best`, were it the only one to. */
static double share_to_shed(const struct parameters *parameters, const struct policy_path *path,
			    const struct policy_path *best, const struct totals *totals)
{
	double flow_bps = path->large_flows > 0 ? path->rate_bps / path->large_flows : 0;
	struct side off = side_of(parameters, path, best, 0);
	struct side onto = side_of(parameters, best, path, 0);
	double step_bps;

	if (off.busiest < OWN(knee))
		return 0;
	/* Share that no flow follows would pile up on `best`, until a flow moved there after all.
	 */
	if (totals->large_flows > 0 && path->large_flows == 0 && off.busiest < SATURATED)
		return 0;
	if (filled_by_tcp(&off, &onto, totals))
		return flows_to_move(&off, &onto) / totals->large_flows;
	/* Flows move whole. One that would only crowd the other side more stays. */
	if (side_of(parameters, best, path, flow_bps).cost >= off.cost)
		return 0;
	step_bps = log(off.cost / onto.cost) / (OWN(steepness) * (off.slope + onto.slope));
	/* The prices flatten an overload, so there the utilisations give the step. */
	if (off.busiest > 1)
		step_bps = MAX(step_bps,
			       (off.busiest - MAX(onto.busiest, 1)) / (off.slope + onto.slope));
	return MIN(step_bps, OWN(max_step) * onto.least_bps) / MAX(totals->rate_bps, 1);
}

static void shed(const struct choice *choice, const struct totals *totals)
{
	struct policy_path *best = cheapest(choice, totals);
	double amounts[PATHSET_MAX_PATHS] = {0};
	unsigned int shedding = 0;

	for (unsigned int i = 0; i < choice->count; i++) {
		if (choice->paths[i] != best && choice->paths[i]->share > 0)
			amounts[i] =
				share_to_shed(choice->parameters, choice->paths[i], best, totals);
		shedding += amounts[i] > 0;
	}
	for (unsigned int i = 0; i < choice->count && shedding > 0; i++) {
		double amount = MIN(amounts[i] / shedding, choice->paths[i]->share);

		choice->paths[i]->share -= amount;
		best->share += amount;
	}
}

static double hop_count(const struct policy_path *path)
{
	return path->route.count;
}

/* Whether a path gets a share while all is cool: not a long detour, nor a busy one. */
static bool is_ready(const struct choice *choice, const struct policy_path *path, double busy)
{
	return path->route.count <= 2 * hop_count(choice_least(choice, hop_count)) + 2 &&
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

/* Moves the shares towards the capacities, by no more than the links can take without warming. */
static void relax(const struct choice *choice, const struct totals *totals, double busy)
{
	double capacities[PATHSET_MAX_PATHS], sum = 0, pace;

	for (unsigned int i = 0; i < choice->count; i++)
		sum += capacities[i] = capacity_bps(choice, choice->paths[i], busy);
	pace = choice_current(choice) == NULL
		       ? 1
		       : MIN(1, 2 * COOL_MARGIN * sum / MAX(totals->rate_bps, 1));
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
	struct totals totals = totals_of(choice);

	choice->per_packet &= choice->one_channel;
	if (choice->one_channel)
		one_channel_split(choice);
	else if (choice_current(choice) == NULL)
		relax(choice, &totals, INFINITY);
	else if (is_cool(choice))
		relax(choice, &totals, OWN(knee) - COOL_MARGIN);
	else if (choice->measured)
		shed(choice, &totals);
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
		record->cost = (float)link_price(parameters, &view->record, 0);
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
	search.scale = path_cost(choice_least(choice, path_cost));
	if (is_cool(choice) || (history->new_link && has_room)) {
		search.avoid_known = true;
		search.wanted = has_room && search_is_due(history, 0.5);
	} else {
		search.bound = 0.9 * search.scale;
		search.replies = 2;
		search.wanted = history->rounds_since >=
				OWN(search_rounds) *
					(history->alarm ? 0.4 : 1U << MIN(history->fruitless, 3));
	}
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
	.level = true,
};
