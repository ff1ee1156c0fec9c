/* WCETT-LB, after Liang Ma and Mieso K. Denko: one path, by airtime, channels and congestion. */
#include "controlplane/policy/policy.h"

#include <stdio.h>

#define OWN(name) PARAMETER(parameters, wcett_lb, name)

static double queue_us(const struct parameters *parameters, const struct hop_record *record)
{
	return record->queue_packets * 8 * OWN(packet_bytes) * SEC / record->rate_bps;
}

/* The additive part of the metric, which is what a flood can minimise. */
static void price(const struct parameters *parameters, const struct hop_view *view,
		  struct hop_record *record)
{
	double least_ett_us = 8 * OWN(packet_bytes) * SEC / view->node->fastest_bps;

	record->cost = (float)(record_ett_us(&view->record, OWN(packet_bytes)) +
			       queue_us(parameters, &view->record) + least_ett_us * view->children);
}

/* A link without a channel is a channel of its own. */
static double wcett_us(const struct parameters *parameters, const struct policy_path *path,
		       double *ett_sum_us)
{
	double busiest_channel_us = 0;

	*ett_sum_us = 0;
	for (unsigned int i = 0; i < path->route.count; i++) {
		uint16_t channel = path->records[i].channel;
		double channel_us = 0;

		for (unsigned int j = 0; j < path->route.count; j++)
			if (j == i || (channel != 0 && path->records[j].channel == channel))
				channel_us += record_ett_us(&path->records[j], OWN(packet_bytes));
		*ett_sum_us += record_ett_us(&path->records[i], OWN(packet_bytes));
		busiest_channel_us = MAX(busiest_channel_us, channel_us);
	}
	return (1 - OWN(beta)) * *ett_sum_us + OWN(beta) * busiest_channel_us;
}

static double metric_us(const struct parameters *parameters, const struct policy_path *path,
			double *load_us)
{
	double ett_sum_us, wcett = wcett_us(parameters, path, &ett_sum_us);

	*load_us = MAX(path_cost(path) - ett_sum_us, 0);
	return wcett + *load_us;
}

static double remembered(const struct policy_path *path)
{
	return path->memory;
}

static void split(struct choice *choice)
{
	const struct parameters *parameters = choice->parameters;
	const struct policy_path *current = choice_current(choice), *best;
	double load_us;

	for (unsigned int i = 0; i < choice->count; i++)
		choice->paths[i]->memory = metric_us(parameters, choice->paths[i], &load_us);
	best = choice_least(choice, remembered);
	/* Until a path carries traffic, the best is taken as it turns up. */
	if (current == NULL || current->rate_bps == 0 ||
	    current->memory - best->memory >= MSEC * OWN(delta_ms))
		current = best;
	choice_give_all(choice, current);
}

static unsigned int max_paths(const struct parameters *parameters)
{
	(void)parameters;
	return 6;
}

static bool notifies(const struct parameters *parameters, const struct hop_record *told,
		     const struct hop_record *now)
{
	double sigma_us = MSEC * OWN(sigma_ms);

	return (queue_us(parameters, told) >= sigma_us) != (queue_us(parameters, now) >= sigma_us);
}

static void explain(const struct choice *choice, const struct policy_path *path, char *text,
		    size_t size)
{
	double load_us, total_us = metric_us(choice->parameters, path, &load_us);

	snprintf(text, size, "%s: WCETT %.3f ms + load %.3f ms, delta %g ms",
		 path->share > 0 ? "chosen" : "standby", (total_us - load_us) / MSEC,
		 load_us / MSEC, PARAMETER(choice->parameters, wcett_lb, delta_ms));
}

const struct policy policy_wcett_lb = {
	.max_paths = max_paths,
	.price = price,
	.plan = search_for_best,
	.split = split,
	.explain = explain,
	.notifies = notifies,
	.needs_other_sources = true,
};
