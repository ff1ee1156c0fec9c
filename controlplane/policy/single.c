#include "controlplane/policy/single.h"

#define COST_GAIN 0.3

unsigned int single_max_paths(const struct parameters *parameters)
{
	(void)parameters;
	return 3;
}

static bool clearly_less(double cost, double current, double margin, double least)
{
	return cost < current * (1 - margin) && cost < current - least;
}

void single_split(const struct choice *choice, double margin, double least)
{
	const struct policy_path *current = choice_current(choice);
	const struct policy_path *best = choice_least(choice, path_cost);

	for (unsigned int i = 0; i < choice->count; i++) {
		struct policy_path *path = choice->paths[i];

		if (path->memory == 0)
			path->memory = path_cost(path);
		else if (choice->measured)
			path->memory += COST_GAIN * (path_cost(path) - path->memory);
	}
	if (current == NULL || (clearly_less(path_cost(best), path_cost(current), margin, least) &&
				clearly_less(best->memory, current->memory, margin, least)))
		current = best;
	choice_give_all(choice, current);
}
