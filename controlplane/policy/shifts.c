/*
 * A shift takes traffic off one path and puts it on another, until the links that the two do not
 * share would cost the same. Each link is expected to change as if all its users did likewise.
 * Prices are convex, so every source may then shift at once without overshooting.
 */
#include "controlplane/policy/shifts.h"

#include <math.h>

#define OWN(name) PARAMETER(parameters, balanced, name)

#define SHIFTS_A_ROUND 8

/* Of a gateway's part of the traffic. With less, too few buckets would be left to spread its flows.
 */
#define GATEWAY_SHARE_LEAST 0.25

/* The links of one path that another does not have. */
struct side {
	const struct policy_path *path;
	unsigned int count;
	uint8_t hops[ROUTE_MAX_HOPS];
	double busiest;                /* as measured */
	double flows, rate_bps, users; /* of the most crowded saturated link */
};

struct pair {
	struct side off, onto;
};

double link_log_price(const struct parameters *parameters, const struct hop_record *record,
		      double utilisation)
{
	double exponent = OWN(steepness) * (utilisation - OWN(knee));

	return MAX(exponent, 0) + log((1 + exp(-fabs(exponent))) * record_ett_us(record, 1));
}

/* How far one more bit/s from each of the link's users raises its utilisation. */
static double slope_of(const struct hop_record *record)
{
	return MAX(record->users, 1) * (hop_shares_channel(record) ? SHARED_CHANNEL_REUSE : 1) /
	       record->rate_bps;
}

static struct side side_of(const struct policy_path *path, const struct policy_path *other)
{
	struct side side = {.path = path, .rate_bps = 1};

	for (unsigned int at = 0; at < path->route.count; at++) {
		const struct hop_record *record = &path->records[at];

		if (other != NULL && path_shares_link(path, at, other))
			continue;
		side.hops[side.count++] = at;
		side.busiest = MAX(side.busiest, record->utilisation);
		if (record->utilisation >= SATURATED &&
		    record->flows / record->rate_bps >= side.flows / side.rate_bps) {
			side.flows = record->flows;
			side.rate_bps = record->rate_bps;
			side.users = MAX(record->users, 1);
		}
	}
	return side;
}

static struct pair pair_of(const struct policy_path *off, const struct policy_path *onto)
{
	return (struct pair){side_of(off, onto), side_of(onto, off)};
}

/* The logarithm of the side's cost with `each_bps` more from every user, and `own_bps` from us. */
static double log_cost(const struct parameters *parameters, const struct side *side,
		       double each_bps, double own_bps)
{
	double prices[ROUTE_MAX_HOPS], most = -INFINITY, sum = 0;

	for (unsigned int i = 0; i < side->count; i++) {
		const struct hop_record *record = &side->path->records[side->hops[i]];

		prices[i] = link_log_price(
			parameters, record,
			record->utilisation + side->path->expected[side->hops[i]] +
				each_bps * slope_of(record) + own_bps / record->rate_bps);
		most = MAX(most, prices[i]);
	}
	for (unsigned int i = 0; i < side->count; i++)
		sum += exp(prices[i] - most);
	return most + log(sum);
}

/* Positive while `off` would still be the dearer side after a shift of this size. */
static double imbalance(const struct parameters *parameters, const struct pair *pair, double bps)
{
	return log_cost(parameters, &pair->off, -bps, 0) -
	       log_cost(parameters, &pair->onto, bps, 0);
}

static bool filled_by_tcp(const struct pair *pair, const struct traffic *traffic)
{
	return traffic->large_flows > 0 &&
	       MIN(pair->off.busiest, pair->onto.busiest) >= SATURATED &&
	       MAX(pair->off.busiest, pair->onto.busiest) <= OVERLOADED;
}

/* Whether prices say that traffic should go from one side to the other, and flows would follow. */
static bool may_shift(const struct parameters *parameters, const struct pair *pair,
		      const struct traffic *traffic)
{
	const struct policy_path *off = pair->off.path;

	if (pair->off.busiest < OWN(knee) || filled_by_tcp(pair, traffic))
		return false;
	if (traffic->large_flows == 0)
		return true;
	/* A share that no flow follows would keep growing, until a flow moved there after all. */
	if (off->large_flows == 0)
		return pair->off.busiest >= SATURATED;
	/* Flows move whole. One that would only crowd the other side more stays. */
	return log_cost(parameters, &pair->onto, 0, off->rate_bps / off->large_flows) <
	       log_cost(parameters, &pair->off, 0, 0);
}

/* What the side can take before one of its links has risen by `max_step` since its record. */
static double room_bps(const struct parameters *parameters, const struct side *side)
{
	double least_bps = INFINITY;

	for (unsigned int i = 0; i < side->count; i++)
		least_bps = MIN(least_bps, (OWN(max_step) - side->path->expected[side->hops[i]]) /
						   slope_of(&side->path->records[side->hops[i]]));
	return least_bps;
}

/* The path that is cheapest against `off`, or NULL if none is cheaper. */
static struct policy_path *best_partner(const struct choice *choice, const struct policy_path *off,
					const struct traffic *traffic)
{
	const struct parameters *parameters = choice->parameters;
	struct policy_path *best = NULL;
	double most = 0;

	for (unsigned int i = 0; i < choice->count; i++) {
		struct pair pair = pair_of(off, choice->paths[i]);
		double gap;

		if (!may_shift(parameters, &pair, traffic) || room_bps(parameters, &pair.onto) < 1)
			continue;
		gap = imbalance(parameters, &pair, 0);
		if (gap > most) {
			most = gap;
			best = choice->paths[i];
		}
	}
	return best;
}

static double balancing_bps(const struct parameters *parameters, const struct pair *pair,
			    double most_bps)
{
	double low = 0, high = most_bps;

	if (imbalance(parameters, pair, most_bps) >= 0)
		return most_bps;
	for (int i = 0; i < 12; i++) {
		double middle = (low + high) / 2;

		if (imbalance(parameters, pair, middle) >= 0)
			low = middle;
		else
			high = middle;
	}
	return low;
}

/* Every path that crosses one of the side's links expects the change. */
static void expect(const struct choice *choice, const struct side *side, double bps)
{
	for (unsigned int p = 0; p < choice->count; p++) {
		struct policy_path *path = choice->paths[p];

		for (unsigned int i = 0; i < side->count; i++) {
			int at = path_find_link(side->path, side->hops[i], path);

			if (at >= 0)
				path->expected[at] += (float)(bps * slope_of(&path->records[at]));
		}
	}
}

static void shift_from(const struct choice *choice, struct policy_path *off,
		       const struct traffic *traffic)
{
	struct policy_path *onto = best_partner(choice, off, traffic);
	double carried_bps = off->share * traffic->rate_bps, bps, share;
	struct pair pair;

	if (onto == NULL)
		return;
	pair = pair_of(off, onto);
	bps = balancing_bps(choice->parameters, &pair,
			    MIN(carried_bps, room_bps(choice->parameters, &pair.onto)));
	expect(choice, &pair.off, -bps);
	expect(choice, &pair.onto, bps);
	share = off->share * (bps / carried_bps);
	off->share -= share;
	onto->share += share;
}

static struct policy_path *dearest_in_use(const struct choice *choice)
{
	struct policy_path *dearest = NULL;
	double most = -INFINITY;

	for (unsigned int i = 0; i < choice->count; i++) {
		struct side whole = side_of(choice->paths[i], NULL);
		double cost = whole.path->share > 0 ? log_cost(choice->parameters, &whole, 0, 0)
						    : -INFINITY;

		if (cost > most) {
			most = cost;
			dearest = choice->paths[i];
		}
	}
	return dearest;
}

/* Of the paths in use, the one whose turn is longest ago. `memory` counts the turns missed. */
static struct policy_path *next_in_use(const struct choice *choice)
{
	struct policy_path *next = NULL;

	for (unsigned int i = 0; i < choice->count; i++) {
		struct policy_path *path = choice->paths[i];

		path->memory++;
		if (path->share > 0 && (next == NULL || path->memory > next->memory))
			next = path;
	}
	if (next != NULL)
		next->memory = 0;
	return next;
}

static double crowding_with_one_more(const struct side *side)
{
	return (side->flows + 1) / side->rate_bps;
}

static struct policy_path *least_crowded(const struct choice *choice, const struct traffic *traffic)
{
	struct policy_path *best = choice->paths[0];

	for (unsigned int i = 1; i < choice->count; i++) {
		struct pair pair = pair_of(best, choice->paths[i]);

		if (filled_by_tcp(&pair, traffic)
			    ? crowding_with_one_more(&pair.onto) < crowding_with_one_more(&pair.off)
			    : imbalance(choice->parameters, &pair, 0) > 0)
			best = choice->paths[i];
	}
	return best;
}

/* Half of the flows that would make the two sides equal, if even one flow gains by moving. */
static double flows_to_move(const struct side *off, const struct side *onto)
{
	if (crowding_with_one_more(onto) >= off->flows / off->rate_bps)
		return 0;
	return (off->flows * onto->rate_bps - onto->flows * off->rate_bps) /
	       (off->rate_bps + onto->rate_bps) / (2 * MAX(off->users, onto->users));
}

/* TCP fills any path, so prices are all alike. Flows for each unit of rate are evened out. */
static void even_out_flows(const struct choice *choice, const struct traffic *traffic)
{
	struct policy_path *best = least_crowded(choice, traffic);
	double flows[PATHSET_MAX_PATHS] = {0};
	unsigned int shedding = 0;

	for (unsigned int i = 0; i < choice->count && !best->stale; i++) {
		struct pair pair = pair_of(choice->paths[i], best);

		if (pair.off.path->share > 0 && !pair.off.path->stale &&
		    filled_by_tcp(&pair, traffic))
			flows[i] = flows_to_move(&pair.off, &pair.onto);
		shedding += flows[i] > 0;
	}
	for (unsigned int i = 0; i < choice->count && shedding > 0; i++) {
		double share =
			MIN(flows[i] / traffic->large_flows / shedding, choice->paths[i]->share);

		choice->paths[i]->share -= share;
		best->share += share;
	}
}

/* The rate of the path's busiest link, if that is full and carries no other path; or else 0. */
static double own_bottleneck_bps(const struct choice *choice, const struct policy_path *path)
{
	const struct hop_record *record;
	unsigned int at = 0;

	for (unsigned int i = 1; i < path->route.count; i++)
		if (path->records[i].utilisation > path->records[at].utilisation)
			at = i;
	record = &path->records[at];
	if (record->utilisation < SATURATED || record->utilisation > OVERLOADED)
		return 0;
	if (record->users > 1 || hop_shares_channel(record))
		return 0;
	for (unsigned int i = 0; i < choice->count; i++)
		if (choice->paths[i] != path && path_shares_link(path, at, choice->paths[i]))
			return 0;
	return record->rate_bps;
}

/*
 * Among full links that we have to ourselves, the shares must end in proportion to the rates.
 * Feedback would only chase them, which on variable-rate links sets the flows swinging.
 */
static void share_own_bottlenecks(const struct choice *choice)
{
	double rates[PATHSET_MAX_PATHS], total_bps = 0, total_share = 0;

	for (unsigned int i = 0; i < choice->count; i++) {
		total_bps += rates[i] = own_bottleneck_bps(choice, choice->paths[i]);
		total_share += rates[i] > 0 ? choice->paths[i]->share : 0;
	}
	for (unsigned int i = 0; i < choice->count; i++)
		if (rates[i] > 0)
			choice->paths[i]->share = total_share * rates[i] / total_bps;
}

static void shift_among(const struct choice *choice)
{
	struct traffic traffic = choice_traffic(choice);

	traffic.rate_bps = MAX(traffic.rate_bps, 1);
	if (traffic.large_flows > 0)
		even_out_flows(choice, &traffic);
	for (int i = 0; i < SHIFTS_A_ROUND; i++) {
		struct policy_path *off = i % 2 == 0 ? dearest_in_use(choice) : next_in_use(choice);

		if (off != NULL)
			shift_from(choice, off, &traffic);
	}
	share_own_bottlenecks(choice);
}

/* The paths that end where this one does. */
static struct choice to_same_node(const struct choice *choice, const struct policy_path *path,
				  struct policy_path **storage)
{
	struct choice part = *choice;

	part.paths = storage;
	part.count = 0;
	for (unsigned int i = 0; i < choice->count; i++)
		if (route_end(&choice->paths[i]->route) == route_end(&path->route))
			storage[part.count++] = choice->paths[i];
	return part;
}

/*
 * Flows that are under way keep their gateway, and follow only shifts among its own paths. So those
 * decide how each gateway's share is divided, and shifts among all decide how large it is.
 */
void shift_traffic(const struct choice *choice)
{
	const struct traffic traffic = choice_traffic(choice);
	struct policy_path *storage[PATHSET_MAX_PATHS];
	double parts[PATHSET_MAX_PATHS], shares[PATHSET_MAX_PATHS];

	if (traffic.large_flows == 0 ||
	    to_same_node(choice, choice->paths[0], storage).count == choice->count) {
		shift_among(choice);
		return;
	}
	for (unsigned int i = 0; i < choice->count; i++) {
		const struct choice own = to_same_node(choice, choice->paths[i], storage);
		const double total = choice_total_share(&own);

		if (own.paths[0] == choice->paths[i] && total > 0) {
			choice_scale(&own, 1 / total);
			shift_among(&own);
			choice_scale(&own, total);
		}
		parts[i] = total > 0 ? choice->paths[i]->share / total : NAN;
	}
	shift_among(choice);
	for (unsigned int i = 0; i < choice->count; i++) {
		const struct choice own = to_same_node(choice, choice->paths[i], storage);
		const double least = GATEWAY_SHARE_LEAST * choice_traffic(&own).rate_bps /
				     MAX(traffic.rate_bps, 1);

		shares[i] = isnan(parts[i]) ? choice->paths[i]->share
					    : parts[i] * MAX(choice_total_share(&own), least);
	}
	for (unsigned int i = 0; i < choice->count; i++)
		choice->paths[i]->share = shares[i];
}
