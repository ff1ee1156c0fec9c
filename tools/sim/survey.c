#include "tools/sim/survey.h"

#include "controlplane/core/survey/census.h"

const struct census *node_survey(struct sim_node *node)
{
	struct network *network = node->network;
	const int64_t asked_us = network->now_us;
	const struct census *census;

	while ((census = core_survey(node->core, network->now_us, asked_us)) == NULL) {
		node_wake(node);
		network_run(network, network->now_us + MSEC);
	}
	return census;
}

json_t *survey_report(struct sim_node *node)
{
	const struct census *census = node->core != NULL ? node_survey(node) : NULL;
	const struct network *network = node->network;
	json_int_t answered = 0, links = 0;
	uint64_t bytes = 0, most_bytes = 0;
	const struct census_node *found;
	const struct census_link *link;

	if (census == NULL)
		return json_null();
	TABLE_FOREACH(found, &census->nodes)
		answered += found->state == NODE_ANSWERED;
	TABLE_FOREACH(link, &census->links)
		links += census_reverse(census, link) == NULL ||
			 census_link_from(link) < link->report.hop.node;
	for (unsigned int i = 0; i < network->topology->link_count; i++) {
		const uint64_t both_ways =
			network->links[i]->survey_bytes + network->links[i]->peer->survey_bytes;

		bytes += both_ways;
		most_bytes = MAX(most_bytes, both_ways);
	}
	return json_pack("{sf si sI sI sI sI}", "seconds",
			 (double)(census->ended_us - census->began_us) / SEC, "nodes",
			 census->nodes.count, "answered", answered, "links", links, "bytes",
			 (json_int_t)bytes, "busiest_link_bytes", (json_int_t)most_bytes);
}
