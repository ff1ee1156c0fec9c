/*
 * BMSR, after Schumacher, Haanpää, Schaeffer and Orponen: each search finds the cheapest path and
 * raises its links' weights, and each packet takes one of the paths so found.
 */
#include "controlplane/policy/policy.h"

#include <math.h>
#include <stdio.h>

#define RERUN_AFTER_S 10
#define GAIN_MOST 20
#define OWN(name) PARAMETER(parameters, bmsr, name)

static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	(void)parameters;
	/* A link of 100 Mbit/s starts with a weight of 1. */
	record->cost = (float)(exp(MIN(view->log_weight, 70)) * 1e8 / view->record.rate_bps);
}

static double reinforce(const struct parameters *parameters, double volume)
{
	/* As if it were so many flows of volume 1. The bound keeps a false volume within range. */
	return MIN(log1p(OWN(epsilon)) * volume, GAIN_MOST);
}

static unsigned int routes_found(const struct choice *choice)
{
	unsigned int found = 0;

	for (unsigned int i = 0; i < choice->count; i++)
		found += choice->paths[i]->found;
	return found;
}

/* The first few routes of a run would be crowded, so they take over from the last run's slowly. */
static void split(struct choice *choice)
{
	const struct parameters *parameters = choice->parameters;
	unsigned int found = routes_found(choice);
	double trust = choice_current(choice) != NULL ? MIN(4 * found / OWN(iterations), 1) : 1;

	choice->per_packet = true;
	for (unsigned int i = 0; i < choice->count && found > 0; i++) {
		struct policy_path *path = choice->paths[i];

		path->share += trust * ((double)path->found / found - path->share);
	}
}

static struct search plan(const struct choice *choice, const struct search_history *history)
{
	const struct parameters *parameters = choice->parameters;
	struct search search = {
		.wanted = true, .copies = 4, .replies = 1, .wait_ms = MAX(OWN(wait_ms), 1)};

	/* Weights only rise, and a path's cost was last heard when it was the cheapest. */
	for (unsigned int i = 0; i < choice->count; i++)
		if (choice->paths[i]->found > 0)
			search.scale = MAX(search.scale, path_cost(choice->paths[i]));
	if (history->searches < OWN(iterations))
		return search;
	search.new_run = true;
	search.scale = 0;
	search.wanted = choice->count == 0 ||
			(history->seconds_since > RERUN_AFTER_S &&
			 (history->new_link || routes_found(choice) < OWN(iterations) / 4));
	return search;
}

static unsigned int max_paths(const struct parameters *parameters)
{
	return (unsigned int)OWN(iterations);
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	snprintf(text, size, "cheapest in %u of %u iterations", path->found, routes_found(choice));
}

const struct policy policy_bmsr = {
	.max_paths = max_paths,
	.price = price,
	.plan = plan,
	.split = split,
	.explain = explain,
	.reinforce = reinforce,
};
