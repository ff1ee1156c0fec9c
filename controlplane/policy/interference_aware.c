/* After P. P. Tandon and Bibhudatta Sahoo: a new path keeps clear of nodes that are active. */
#include "controlplane/policy/policy.h"

#include <stdio.h>

#define OWN(name) PARAMETER(parameters, interference_aware, name)

/* Among idle paths, the one with the fewest hops wins. */
#define HOP_COST_BYTES 1

static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	(void)parameters;
	record->cost = (float)(HOP_COST_BYTES + (view->at_source ? 0 : view->node->tx_bps / 8));
}

static bool relays(const struct node_view *node)
{
	return !node->active_neighbor;
}

/* A path is kept until it breaks. The filter could starve a source, so later tries go without. */
static struct search plan(const struct choice *choice, const struct search_history *history)
{
	const struct parameters *parameters = choice->parameters;

	return (struct search){
		.wanted = choice->count == 0,
		.filtered = history->fruitless < OWN(filtered_tries),
		.copies = 1,
		.replies = 1,
		.wait_ms = MAX(OWN(wait_ms), 1),
	};
}

static void split(struct choice *choice)
{
	const struct policy_path *current = choice_current(choice);

	choice_give_all(choice, current != NULL ? current : choice_least(choice, path_cost));
}

/* Room for a path that has failed, and may return, beside its replacement. */
static unsigned int max_paths(const struct parameters *parameters)
{
	(void)parameters;
	return 2;
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	(void)choice;
	snprintf(text, size, "%s: its relays send %.0f bytes/s in all",
		 path->share > 0 ? "the destination's choice" : "standby",
		 path_cost(path) - HOP_COST_BYTES * path->route.count);
}

const struct policy policy_interference_aware = {
	.max_paths = max_paths,
	.price = price,
	.plan = plan,
	.split = split,
	.explain = explain,
	.relays = relays,
};
