#include "tools/sim/survey.h"

#include "controlplane/core/survey/graph.h"

const struct mesh_graph *node_survey(struct sim_node *node)
{
	struct network *network = node->network;
	const int64_t asked_us = network->now_us;
	const struct mesh_graph *graph;

	while ((graph = core_survey(node->core, network->now_us, asked_us)) == NULL) {
		node_wake(node);
		network_run(network, network->now_us + MSEC);
	}
	return graph;
}

json_t *survey_report(struct sim_node *node)
{
	const struct mesh_graph *graph = node->core != NULL ? node_survey(node) : NULL;
	const struct network *network = node->network;
	json_int_t answered = 0, links = 0;
	uint64_t bytes = 0, most_bytes = 0;
	const struct graph_node *found;
	const struct graph_link *link;

	if (graph == NULL)
		return json_null();
	TABLE_FOREACH(found, &graph->nodes)
		answered += found->state == NODE_ANSWERED;
	TABLE_FOREACH(link, &graph->links)
		links += graph_reverse(graph, link) == NULL ||
			 graph_link_from(link) < link->report.hop.node;
	for (unsigned int i = 0; i < network->topology->link_count; i++) {
		const uint64_t both_ways =
			network->links[i]->survey_bytes + network->links[i]->peer->survey_bytes;

		bytes += both_ways;
		most_bytes = MAX(most_bytes, both_ways);
	}
	return json_pack("{sf si sI sI sI sI}", "seconds",
			 (double)(graph->ended_us - graph->began_us) / SEC, "nodes",
			 graph->nodes.count, "answered", answered, "links", links, "bytes",
			 (json_int_t)bytes, "busiest_link_bytes", (json_int_t)most_bytes);
}
