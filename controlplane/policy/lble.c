/* LBLE, after Peiyun Luo: the two best node-disjoint paths, by lifetime, flows and delay. */
#include "controlplane/policy/policy.h"

#include <math.h>
#include <stdio.h>

#define OWN(name) PARAMETER(parameters, lble, name)

/* The square of the distance is a parabola in time. This is it, about the latest sample. */
struct motion {
	double speed_squared, slope, distance_squared;
};

static struct motion fit(const struct parameters *parameters, const struct signal_sample samples[3])
{
	double a = (double)(samples[1].time_us - samples[0].time_us) / SEC;
	double b = (double)(samples[2].time_us - samples[1].time_us) / SEC;
	struct motion motion;
	double squares[3];

	for (int i = 0; i < 3; i++)
		squares[i] =
			pow(OWN(range_m), 2) * pow(10, (OWN(edge_signal_dbm) - samples[i].dbm) /
							       (5 * OWN(path_loss_exponent)));
	motion.speed_squared =
		(squares[2] * a + squares[0] * b - squares[1] * (a + b)) / ((a + b) * a * b);
	motion.slope = (squares[2] - squares[1]) / b + motion.speed_squared * b;
	motion.distance_squared = squares[2];
	return motion;
}

static bool same_speed(const struct motion *before, const struct motion *now)
{
	double then = copysign(sqrt(fabs(before->speed_squared)), before->speed_squared);
	double speed = sqrt(now->speed_squared);

	/* The paper rounds speeds to whole m/s. We allow that, or a quarter of the speed.
	 */
	return fabs(speed - then) <= MAX(1.0, 0.25 * speed);
}

static double lifetime_s(const struct parameters *parameters, const struct hop_view *view)
{
	const struct signal_sample *end = view->signals + view->signal_count;
	struct motion now, before;
	double room;

	if (view->signal_count < 3)
		return view->signal_count == 0 ? INFINITY : NAN;
	if (end[-1].dbm == end[-2].dbm && end[-2].dbm == end[-3].dbm)
		return INFINITY;
	now = fit(parameters, end - 3);
	before = view->signal_count > 3 ? fit(parameters, end - 4) : now;
	if (now.speed_squared <= 0 || !same_speed(&before, &now))
		return NAN;
	room = pow(OWN(range_m), 2) - now.distance_squared;
	if (room <= 0)
		return 0;
	return (sqrt(now.slope * now.slope + 4 * now.speed_squared * room) - now.slope) /
	       (2 * now.speed_squared);
}

/*
 * The cost is the relay's flows, times their mean size in units of `flow_kbps`. Without that, all
 * count as one size, which cancels in every ratio.
 *
 * The count is that of the data plane's Bloom filter. The paper's filter (256 bits, 6 hashes) is
 * off by 5% at the 30 flows that it is designed for, and cannot count past 236.
 */
static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	const double flows = OWN(flow_kbps) > 0 ? view->node->tx_bps / (1000 * OWN(flow_kbps))
						: view->node->flows;

	record->cost = view->at_source ? 0 : (float)flows;
	record->lifetime_s = (float)lifetime_s(parameters, view);
}

static double traffic(const struct policy_path *path)
{
	double most = 0;

	for (unsigned int i = 0; i < path->route.count; i++)
		most = MAX(most, path->records[i].cost);
	return MIN(most, UINT32_MAX);
}

static double worth(const struct parameters *parameters, const struct policy_path *path)
{
	/* Below a millisecond a hop, differences of delay are noise. */
	double delay_ms = MAX(path_delay_us(path) / MSEC, path->route.count);

	return MIN(path_lifetime_s(path), OWN(horizon_s)) / (MAX(traffic(path), 0.5) * delay_ms);
}

static bool disjoint(const struct policy_path *a, const struct policy_path *b)
{
	for (unsigned int i = 0; i + 1 < a->route.count; i++)
		if (route_visits(&b->route, a->route.hops[i].node))
			return false;
	return a != b;
}

static bool expiring(const struct parameters *parameters, const struct policy_path *path)
{
	return path_lifetime_s(path) < OWN(expiry_s);
}

/* The path of most worth that shares no relay with `beside`. One about to break is a last resort.
 */
static struct policy_path *best_path(const struct choice *choice, const struct policy_path *beside)
{
	struct policy_path *best = NULL;
	double most = -INFINITY;

	for (unsigned int i = 0; i < choice->count; i++) {
		struct policy_path *path = choice->paths[i];
		bool last_resort = expiring(choice->parameters, path);
		double value = worth(choice->parameters, path);

		if (beside != NULL && (last_resort || !disjoint(path, beside)))
			continue;
		if (last_resort)
			value = -1 / (1 + value);
		if (value > most) {
			most = value;
			best = path;
		}
	}
	return best;
}

static void split(struct choice *choice)
{
	struct policy_path *first = best_path(choice, NULL), *second = best_path(choice, first);
	double share, total;

	if (first == NULL || second == NULL) {
		choice_give_all(choice, first);
		return;
	}
	total = traffic(first) + traffic(second);
	share = total > 0 ? traffic(second) / total : 0.5;
	/* Our own flows are in the counts, so the paper's split, applied whole, would swing for
	 * ever. */
	if (first->share + second->share > 0.999 && first->rate_bps > 0 && second->rate_bps > 0)
		share = first->share + (choice->measured ? 0.5 * (share - first->share) : 0);
	choice_give_all(choice, first);
	first->share = share;
	second->share = 1 - share;
}

static unsigned int max_paths(const struct parameters *parameters)
{
	return (unsigned int)OWN(candidates);
}

static struct search plan(const struct choice *choice, const struct search_history *history)
{
	const struct policy_path *first = best_path(choice, NULL);

	/* A flood's routes mostly share their first relays, so a second one goes round the best. */
	if (first != NULL && history->was_pathless && best_path(choice, first) == NULL)
		return (struct search){.wanted = true,
				       .urgent = choice->one_channel,
				       .beside = first->route,
				       .copies = 1,
				       .replies = 1};
	return (struct search){
		.wanted =
			first == NULL ||
			(expiring(choice->parameters, first) &&
			 history->seconds_since >= PARAMETER(choice->parameters, lble, expiry_s)) ||
			(history->new_link && choice->count < max_paths(choice->parameters)),
		.urgent = first != NULL && expiring(choice->parameters, first),
		.copies = 1,
		.replies = max_paths(choice->parameters),
	};
}

static bool notifies(const struct parameters *parameters, const struct hop_record *told,
		     const struct hop_record *now)
{
	return record_began_expiring(told, now, OWN(expiry_s));
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	snprintf(text, size,
		 "worth %.3g: lifetime %.1f s, %.0f flows at the busiest relay, delay %.1f ms",
		 worth(choice->parameters, path),
		 MIN(path_lifetime_s(path), PARAMETER(choice->parameters, lble, horizon_s)),
		 traffic(path), path_delay_us(path) / MSEC);
}

const struct policy policy_lble = {
	.max_paths = max_paths,
	.price = price,
	.plan = plan,
	.split = split,
	.explain = explain,
	.notifies = notifies,
	.disjoint = true,
};
