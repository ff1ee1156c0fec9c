/* LBDSRM, after Lu Yan and Ding Xiong: nodes weigh their load, and three paths share by bands. */
#include "controlplane/policy/policy.h"

#include <math.h>
#include <stdio.h>

#define OWN(name) PARAMETER(parameters, lbdsrm, name)
#define PATHS_USED 3

static double queue_index(const struct parameters *parameters, double fill)
{
	return fill > OWN(queue_full) ? 2 : fill > OWN(queue_busy) ? 1 : 0;
}

static double node_weight(const struct parameters *parameters, const struct hop_view *view)
{
	const struct node_view *node = view->node;
	double threshold = OWN(congestion_threshold);
	double trend = (node->fill_trend > OWN(trend_threshold)) -
		       (node->fill_trend < -OWN(trend_threshold));
	double weight = floor(10 * node->load) + queue_index(parameters, node->tx_fill) +
			queue_index(parameters, node->rx_fill) + trend;

	if (view->contended)
		return weight < threshold ? threshold : INFINITY;
	return weight > threshold ? 2 * weight - threshold : MAX(weight, 0);
}

/* Every node that a request reaches adds its weight, so the source adds none. */
static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	record->cost = view->at_source ? 0 : (float)node_weight(parameters, view);
}

/* Every path ends at the destination, so its load is left out of the back-off. */
static double arrival_cost(const struct parameters *parameters, const struct hop_view *view)
{
	struct hop_view uncontended = *view;

	uncontended.contended = false;
	return node_weight(parameters, &uncontended);
}

/* The better path's part of what it shares with the next best. */
static double band(const struct parameters *parameters, double better, double worse)
{
	double excess = better == worse ? 0 : (worse - better) / better;

	if (excess <= OWN(band_even))
		return OWN(share_even);
	if (excess < OWN(band_middle))
		return OWN(share_middle);
	return excess < OWN(band_far) ? OWN(share_far) : 1;
}

/* Counted from 0. Equal paths keep their order. */
static unsigned int rank(const struct choice *choice, const struct policy_path *path)
{
	unsigned int better = 0;
	bool earlier = true;

	for (unsigned int i = 0; i < choice->count; i++) {
		double other = path_cost(choice->paths[i]);

		earlier &= choice->paths[i] != path;
		better += other < path_cost(path) || (earlier && other == path_cost(path));
	}
	return better;
}

static void split(struct choice *choice)
{
	struct policy_path *ranked[PATHS_USED] = {0};
	double left = 1;

	for (unsigned int i = 0; i < choice->count; i++) {
		unsigned int place = rank(choice, choice->paths[i]);

		choice->paths[i]->share = 0;
		if (place < PATHS_USED)
			ranked[place] = choice->paths[i];
	}
	for (unsigned int i = 0; i < PATHS_USED && ranked[i] != NULL; i++) {
		ranked[i]->share = left;
		if (i + 1 < PATHS_USED && ranked[i + 1] != NULL)
			ranked[i]->share *= band(choice->parameters, path_cost(ranked[i]),
						 path_cost(ranked[i + 1]));
		left -= ranked[i]->share;
	}
}

static unsigned int max_paths(const struct parameters *parameters)
{
	return (unsigned int)MAX(OWN(replies), PATHS_USED);
}

static struct search plan(const struct choice *choice, const struct search_history *history)
{
	const struct parameters *parameters = choice->parameters;

	return (struct search){
		.wanted = choice->count == 0 || (choice->count < PATHS_USED && history->new_link),
		.copies = 1,
		.replies = (unsigned int)OWN(replies),
	};
}

static bool notifies(const struct parameters *parameters, const struct hop_record *told,
		     const struct hop_record *now)
{
	return isinf(told->cost)
		       ? !isinf(now->cost)
		       : fabsf(now->cost - told->cost) > OWN(change_threshold) * told->cost;
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	if (isinf(path_cost(path)))
		snprintf(text, size, "weight infinite: backing off for a single-path source");
	else
		snprintf(text, size, "weight %g, rank %u, best weight %g", path_cost(path),
			 rank(choice, path) + 1, path_cost(choice_least(choice, path_cost)));
}

const struct policy policy_lbdsrm = {
	.max_paths = max_paths,
	.price = price,
	.plan = plan,
	.split = split,
	.explain = explain,
	.arrival_cost = arrival_cost,
	.notifies = notifies,
	.needs_other_sources = true,
};
