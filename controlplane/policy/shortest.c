/* The one path with the least expected transmission time, and standbys. */
#include "controlplane/policy/single.h"

#include <stdio.h>

static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	(void)parameters;
	record->cost = (float)record_ett_us(&view->record, 1500); /* of a full packet */
}

static void split(struct choice *choice)
{
	single_split(choice, PARAMETER(choice->parameters, shortest, margin), 0);
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	(void)choice;
	snprintf(text, size, "%s: ETT %.0f us, smoothed %.0f",
		 path->share > 0 ? "chosen" : "standby", path_cost(path), path->memory);
}

const struct policy policy_shortest = {
	.max_paths = single_max_paths,
	.price = price,
	.plan = search_for_best,
	.split = split,
	.explain = explain,
	.takes_any_route = true,
};
