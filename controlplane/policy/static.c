/* The operator's paths and weights. The core gives this policy only those that work. */
#include "controlplane/policy/policy.h"

#include <stdio.h>

static unsigned int max_paths(const struct parameters *parameters)
{
	(void)parameters;
	return PATHSET_MAX_PATHS;
}

static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	(void)parameters;
	(void)view;
	record->cost = 1;
}

static struct search plan(const struct choice *choice, const struct search_history *history)
{
	(void)choice;
	(void)history;
	return (struct search){.wanted = false};
}

/* If only paths of weight 0 are left, the core shares the traffic evenly among them. */
static void split(struct choice *choice)
{
	for (unsigned int i = 0; i < choice->count; i++)
		choice->paths[i]->share = choice->paths[i]->configured_weight;
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	(void)choice;
	snprintf(text, size, "configured weight %g", path->configured_weight);
}

const struct policy policy_static = {
	.max_paths = max_paths,
	.price = price,
	.plan = plan,
	.split = split,
	.explain = explain,
};
