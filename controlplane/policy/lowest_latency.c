/* The one path with the least measured delay, and standbys. */
#include "controlplane/policy/single.h"

#include <stdio.h>

static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	(void)parameters;
	/* A small packet's time on the wire, so that a link not yet measured is not free.
	 */
	record->cost = (float)(view->record.delay_us + record_ett_us(&view->record, 200));
}

static void split(struct choice *choice)
{
	single_split(choice, PARAMETER(choice->parameters, lowest_latency, margin),
		     MSEC * PARAMETER(choice->parameters, lowest_latency, margin_ms));
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	(void)choice;
	snprintf(text, size, "%s: delay %.2f ms, smoothed %.2f",
		 path->share > 0 ? "chosen" : "standby", path_cost(path) / MSEC,
		 path->memory / MSEC);
}

const struct policy policy_lowest_latency = {
	.max_paths = single_max_paths,
	.price = price,
	.plan = search_for_best,
	.split = split,
	.explain = explain,
	.takes_any_route = true,
};
