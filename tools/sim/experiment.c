#include "tools/sim/experiment.h"

#include "common/base/service.h"
#include "tools/sim/survey.h"
#include "tools/sim/traffic.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#define LOAD_STEP_US (50 * MSEC)
#define PROGRESS_US (2 * SEC)

/* A run has converged once its peak stays within this factor of where it ends up. */
#define SETTLED 1.05

static json_t *rounded(double value)
{
	return json_real(round(value * 1e4) / 1e4);
}

static void start(struct network *network)
{
	const struct topology *topology = network->topology;

	for (unsigned int i = 0; i < topology->demand_count; i++)
		if (topology->demands[i].target != DEMAND_TO_GATEWAY)
			node_announce(&network->nodes[topology->demands[i].target],
				      topology->demands[i].target);
	for (unsigned int i = 0; i < topology->node_count; i++) {
		if (topology->nodes[i].gateway)
			node_announce(&network->nodes[i], DEMAND_TO_GATEWAY);
		node_start(&network->nodes[i]);
	}
}

static void fail(struct network *network, const struct failure *failure)
{
	const struct topology *topology = network->topology;

	for (unsigned int i = 0; i < topology->node_count; i++) {
		struct sim_node *node = &network->nodes[i];

		if ((int)topology_whole(topology, i) != failure->node)
			continue;
		if (failure->other < 0)
			node_power_off(node);
		for (struct sim_port *port = node->ports; port < node->ports + node->port_count;
		     port++)
			if ((int)topology_whole(topology, port->peer->node->id - 1) ==
			    failure->other)
				port->cut = port->peer->cut = true;
	}
}

static void show_progress(const struct experiment *experiment, int64_t done_us, int64_t *shown_us)
{
	if (clock_now_us() - *shown_us < PROGRESS_US)
		return;
	*shown_us = clock_now_us();
	log_line("%s: %.0f of %.0f s simulated", policy_names[experiment->policy],
		 (double)done_us / SEC, (double)experiment->duration_us / SEC);
}

static void report_course(json_t *report, const struct traffic_sample *samples, size_t count,
			  double optimum)
{
	double peak = 0, undelivered_bps = 0;
	size_t settled = count;

	for (size_t i = count - howmany(count, 5); i < count; i++) {
		peak = MAX(peak, samples[i].peak_utilisation);
		undelivered_bps = MAX(undelivered_bps, samples[i].undelivered_bps);
	}
	while (settled > 0 && samples[settled - 1].peak_utilisation <= SETTLED * peak &&
	       samples[settled - 1].undelivered_bps <= SETTLED * undelivered_bps)
		settled--;
	json_object_update_new(
		report,
		json_pack("{so so so so so}", "peak_utilisation", rounded(peak), "over_optimum",
			  optimum > 0 ? rounded(peak / optimum) : json_null(), "converged_seconds",
			  rounded((double)settled * LOAD_STEP_US / SEC), "offered_mbps",
			  rounded(samples[count - 1].offered_bps / 1e6), "undelivered_mbps",
			  rounded(undelivered_bps / 1e6)));
}

/* The time from which every demand has had a path, or null if one still has none. */
static json_t *served_seconds(const struct traffic_sample *samples, size_t count)
{
	size_t served = count;

	while (served > 0 && samples[served - 1].pathless == 0)
		served--;
	return served < count ? rounded((double)(served + 1) * LOAD_STEP_US / SEC) : json_null();
}

static void report_links(json_t *report, const struct network *network)
{
	const struct topology *topology = network->topology;
	json_t *links = json_array();
	uint64_t control_bytes = 0;
	double control_share = 0;
	int assumed = 0;

	for (unsigned int i = 0; i < topology->link_count; i++) {
		const struct sim_port *ends[2] = {network->links[i], network->links[i]->peer};
		const struct topology_link *link = &topology->links[i];
		uint64_t overhead_bytes = ends[0]->metered_bytes + ends[1]->metered_bytes;

		if (topology_whole(topology, link->ends[0]) ==
		    topology_whole(topology, link->ends[1]))
			continue;
		assumed += link->rate_assumed && !link->down;
		for (int side = 0; side < 2; side++) {
			control_bytes += ends[side]->control_bytes;
			control_share = MAX(control_share, 8.0 * (double)ends[side]->control_bytes *
								   SEC / (double)network->now_us /
								   ends[side]->rate_bps);
		}
		json_array_append_new(
			links,
			json_pack("{ss ss sb sb sI sf so}", "source",
				  topology->nodes[link->ends[0]].name, "target",
				  topology->nodes[link->ends[1]].name, "up", port_carries(ends[0]),
				  "backup", link->backup, "overhead_bytes",
				  (json_int_t)overhead_bytes, "rate_mbps",
				  MIN(link->rate_bps[0], link->rate_bps[1]) / 1e6, "utilisation",
				  rounded(MAX(port_utilisation(ends[0]),
					      port_utilisation(ends[1])))));
	}
	json_object_update_new(report, json_pack("{sI sf si so}", "control_bytes",
						 (json_int_t)control_bytes, "control_share",
						 round(control_share * 1e6) / 1e6, "assumed_rates",
						 assumed, "links", links));
}

static json_t *paths_of(struct network *network, const struct demand *demand)
{
	struct prefix prefix = network_prefix(demand->target);
	const struct sim_set *set = node_route(&network->nodes[demand->source], &prefix);
	json_t *paths = json_array();

	for (unsigned int p = 0; set != NULL && p < set->count; p++) {
		const struct sim_path *path = &set->paths[p];
		json_t *hops;

		if (path->share == 0)
			continue;
		hops = json_array();
		for (unsigned int i = 0, last = demand->source; i < path->route.count; i++) {
			unsigned int node =
				topology_whole(network->topology, path->route.hops[i].node - 1);

			if (node != last)
				json_array_append_new(
					hops, json_string(network->topology->nodes[node].name));
			last = node;
		}
		json_array_append_new(
			paths, json_pack("{so so}", "hops", hops, "share", rounded(path->share)));
	}
	return paths;
}

static void report_demands(json_t *report, struct network *network)
{
	const struct topology *topology = network->topology;
	double *delivered_bps = xcalloc(topology->demand_count, sizeof(*delivered_bps));
	json_t *demands = json_array();

	traffic_pour(network, delivered_bps);
	for (unsigned int i = 0; i < topology->demand_count; i++) {
		const struct demand *demand = &topology->demands[i];

		json_array_append_new(demands,
				      json_pack("{ss ss so so so}", "source",
						topology->nodes[demand->source].name, "target",
						demand->target == DEMAND_TO_GATEWAY
							? "gateway"
							: topology->nodes[demand->target].name,
						"mbps", rounded(demand->rate_bps / 1e6),
						"delivered_mbps", rounded(delivered_bps[i] / 1e6),
						"paths", paths_of(network, demand)));
	}
	json_object_set_new(report, "demands", demands);
	free(delivered_bps);
}

json_t *experiment_run(const struct experiment *experiment)
{
	struct rule_config rule = {.match = MATCH_ANY, .policy = experiment->policy};
	struct policy_config policy = {.parameters = experiment->parameters, .rules = &rule};
	struct network *network = network_create(experiment->topology, &policy, experiment->seed);
	size_t steps = howmany(experiment->duration_us, LOAD_STEP_US);
	struct traffic_sample *samples = xcalloc(steps, sizeof(*samples));
	json_t *report = json_pack("{ss sf sI}", "policy", policy_names[experiment->policy],
				   "seconds", (double)experiment->duration_us / SEC, "seed",
				   (json_int_t)experiment->seed);
	int64_t shown_us = clock_now_us();

	start(network);
	for (size_t step = 0; step < steps; step++) {
		for (unsigned int i = 0; i < experiment->failure_count &&
					 (int64_t)step == experiment->failure_us / LOAD_STEP_US;
		     i++)
			fail(network, &experiment->failures[i]);
		network_run(network, (int64_t)(step + 1) * LOAD_STEP_US);
		samples[step] = traffic_pour(network, NULL);
		show_progress(experiment, network->now_us, &shown_us);
	}
	report_course(report, samples, steps, experiment->topology->optimum);
	json_object_set_new(report, "served_seconds", served_seconds(samples, steps));
	report_links(report, network);
	report_demands(report, network);
	if (experiment->survey_context != 0)
		json_object_set_new(report, "survey",
				    survey_report(&network->nodes[experiment->survey_context - 1]));
	free(samples);
	network_destroy(network);
	return report;
}
