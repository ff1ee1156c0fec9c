#include "controlplane/policy/lossy_paths.h"

#include "common/link/load.h"

#include <math.h>

double path_flow_limit_bps(const struct policy_path *path)
{
	/* The hosts, and the way to them, add to a path's round trip. */
	double round_trip_us = 2 * path_delay_us(path) + 2 * MSEC, loss = 0, limit_bps;

	for (unsigned int i = 0; i < path->route.count; i++)
		loss += path->records[i].flow_loss;
	if (loss == 0)
		return INFINITY;
	/* TCP reaches 1.2 * MSS / (RTT * sqrt(loss)) (Mathis and others, 1997). */
	limit_bps = 1.2 * FULL_FRAME_BITS * SEC / (round_trip_us * sqrt(loss));
	/* Flows that do better, as BBR and UDP may, are believed. */
	return MAX(limit_bps, path->large_flows > 0 ? path->rate_bps / path->large_flows : 0);
}

static bool is_better(const struct policy_path *path, double limit_bps)
{
	return path_flow_limit_bps(path) > 2 * limit_bps && path_busiest(path) <= OVERLOADED;
}

/* Our part of the path's narrowest link, divided among the better paths that cross it. */
static double room_bps(const struct choice *choice, const struct policy_path *path,
		       double limit_bps)
{
	double least_bps = INFINITY;

	if (!is_better(path, limit_bps))
		return 0;
	for (unsigned int at = 0; at < path->route.count; at++) {
		const struct hop_record *record = &path->records[at];
		unsigned int sharing = 0;

		for (unsigned int i = 0; i < choice->count; i++)
			sharing += path_shares_link(path, at, choice->paths[i]) &&
				   is_better(choice->paths[i], limit_bps);
		least_bps =
			MIN(least_bps, record->rate_bps / MAX(record->users, 1) / MAX(sharing, 1));
	}
	return least_bps;
}

/* The better paths take as many flows as they can give the lossy path's rate to. */
static void limit_share(const struct choice *choice, struct policy_path *lossy, double flows,
			double total_share)
{
	double limit_bps = path_flow_limit_bps(lossy), seats[PATHSET_MAX_PATHS], all_seats = 0,
	       excess;

	if (isinf(limit_bps))
		return;
	for (unsigned int i = 0; i < choice->count; i++)
		all_seats += seats[i] =
			floor(room_bps(choice, choice->paths[i], limit_bps) / limit_bps);
	excess = lossy->share - total_share * MAX(1 - all_seats / flows, 0);
	if (excess <= 0 || all_seats == 0)
		return;
	lossy->share -= excess;
	for (unsigned int i = 0; i < choice->count; i++)
		choice->paths[i]->share += excess * seats[i] / all_seats;
}

void lossy_paths_limit(const struct choice *choice)
{
	const double flows = choice_traffic(choice).large_flows;
	const double total_share = choice_total_share(choice);

	for (unsigned int i = 0; i < choice->count && flows > 0; i++)
		limit_share(choice, choice->paths[i], flows, total_share);
}
