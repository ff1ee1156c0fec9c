#include "controlplane/show/show_mesh.h"

#include "controlplane/core/neighbor/rate_advice.h"
#include "controlplane/show/show.h"
#include "controlplane/show/show_names.h"
#include "controlplane/show/show_topology.h"

struct mesh_graph *daemon_graph(struct daemon *daemon, int64_t asked_us)
{
	const struct mesh_graph *graph = core_survey(daemon->core, daemon->now_us, asked_us);

	return graph != NULL ? graph_copy(graph, daemon->now_us) : NULL;
}

static json_t *id_json(uint16_t id)
{
	return json_sprintf("%u", id);
}

static json_t *true_if(bool condition)
{
	return condition ? json_true() : NULL;
}

static json_t *node_json(const struct graph_node *node)
{
	static const char *const states[] = {
		[NODE_UNREACHABLE] = "unreachable",
		[NODE_SILENT] = "silent",
		[NODE_ANSWERED] = "answered",
		[NODE_REVOKED] = "revoked",
	};
	const bool answered = node->state == NODE_ANSWERED;
	const bool encryption_is_known = answered && node->encryption <= ENCRYPTION_AUTHENTICATE;
	json_t *row =
		json_pack("{so s{sb ss s[] ss* ss* so*}}", "id", id_json(be16toh(node->id_be)),
			  "properties", "gateway", false, "state", states[node->state], "prefixes",
			  "version", answered ? node->version : NULL, "encryption",
			  encryption_is_known ? encryption_names[node->encryption] : NULL,
			  "duplicate", true_if(node->duplicate));

	show_info_in_graph(row, &node->info);
	return row;
}

static json_t *properties_of(const struct mesh_graph *graph, const json_t *nodes, uint16_t id_be)
{
	return json_object_get(json_array_get(nodes, table_after(&graph->nodes, &id_be) - 1),
			       "properties");
}

static void add_faults(const struct mesh_graph *graph, json_t *nodes)
{
	const struct graph_fault *entry;

	TABLE_FOREACH(entry, &graph->faults) {
		json_t *properties = properties_of(graph, nodes, entry->key.node_be);

		if (json_object_get(properties, "faults") == NULL)
			json_object_set_new(properties, "faults", json_array());
		json_array_append_new(json_object_get(properties, "faults"),
				      show_fault(be16toh(entry->key.kind_be), &entry->fault));
	}
}

static json_t *nodes_json(const struct mesh_graph *graph)
{
	const struct graph_node *node;
	json_t *list = json_array();
	char text[PREFIX_TEXT_SIZE];

	TABLE_FOREACH(node, &graph->nodes)
		json_array_append_new(list, node_json(node));
	for (size_t i = 0; i < graph->prefix_count; i++) {
		const struct graph_prefix *entry = &graph->prefixes[i];
		json_t *properties = properties_of(graph, list, htobe16(entry->node));

		json_array_append_new(json_object_get(properties, "prefixes"),
				      json_string(prefix_format(&entry->prefix, text)));
		if (entry->prefix.length == 0)
			json_object_set_new(properties, "gateway", json_true());
	}
	add_faults(graph, list);
	return list;
}

static json_t *measures_json(const struct link_report *link)
{
	/* A rate is never 0, however it is rounded. */
	return json_pack("{ss so so so so}", "state", link_state_name(link->state), "rate_mbps",
			 show_number(MAX(link->rate_bps / 1e6, 1e-4)), "load",
			 show_number(link->load), "loss", show_number(link->loss), "delay_ms",
			 show_number(link->delay_us / 1e3));
}

static json_t *mbps_if_any(double bps)
{
	return bps > 0 ? show_number(bps / 1e6) : NULL;
}

static json_t *health_json(const struct link_report *link)
{
	return json_pack("{so* so* so* so* so* so*}", "configured_mbps",
			 mbps_if_any(link->configured_bps), "usual_mbps",
			 mbps_if_any(link->usual_bps), "data_loss",
			 link->data_loss > 0 ? show_number(link->data_loss) : NULL, "lost",
			 true_if(link->faults & LINK_FAULT_LOST), "lossy",
			 true_if(link->faults & LINK_FAULT_LOSSY), "slow",
			 true_if(link->faults & LINK_FAULT_SLOW));
}

static json_t *direction_json(const struct graph_link *link)
{
	char advice[RATE_ADVICE_SIZE];
	struct link_findings findings;
	json_t *row;

	if (link == NULL)
		return NULL;
	row = measures_json(&link->report);
	json_object_update_new(row, health_json(&link->report));
	findings = (struct link_findings){.most_bps = link->report.most_bps,
					  .verdict = link->report.verdict};
	if (!link->second_hand)
		json_object_update_new(row,
				       json_pack("{ss so ss*}", "port", link->report.port,
						 "tx_mbps", show_number(link->report.tx_bps / 1e6),
						 "advice", rate_advice(&findings, advice)));
	return row;
}

static struct link_report worse_of(const struct link_report *a, const struct link_report *b)
{
	return (struct link_report){
		.state = MAX(a->state, b->state),
		.flags = a->flags | b->flags,
		.channel = MAX(a->channel, b->channel),
		.delay_us = MAX(a->delay_us, b->delay_us),
		.rate_bps = MIN(a->rate_bps, b->rate_bps),
		.load = MAX(a->load, b->load),
		.loss = MAX(a->loss, b->loss),
	};
}

/* `back` may be NULL. The link is listed from its lower id. */
static json_t *link_json(const struct graph_link *link, const struct graph_link *back)
{
	const struct link_report both =
		worse_of(&link->report, back != NULL ? &back->report : &link->report);
	const struct hop_record record = {.rate_bps = both.rate_bps, .loss = both.loss};
	const uint16_t from = graph_link_from(link);
	const struct hop out = {link->report.hop.node, link->key.tx_port,
				back != NULL ? back->key.tx_port : link->key.rx_port};
	const bool is_forward = from < out.node;
	const struct hop hop = is_forward ? out : hop_reverse(out, from);
	json_t *properties = measures_json(&both);

	json_object_update_new(properties,
			       json_pack("{so* so* so* si si so* so*}", "channel",
					 both.channel != 0 ? json_integer(both.channel) : NULL,
					 "backup", true_if(both.flags & REPORT_BACKUP), "standby",
					 true_if(both.flags & REPORT_STANDBY), "source_port",
					 hop.tx_port, "target_port", hop.rx_port, "forward",
					 direction_json(is_forward ? link : back), "reverse",
					 direction_json(is_forward ? back : link)));
	return json_pack("{so so so so}", "source", id_json(MIN(from, out.node)), "target",
			 id_json(hop.node), "cost", show_number(record_ett_us(&record, 1500)),
			 "properties", properties);
}

json_t *graph_json(const struct mesh_graph *graph)
{
	json_t *links = json_array(), *json;
	const struct graph_node *node;
	const struct graph_link *link;
	int answered = 0;

	TABLE_FOREACH(node, &graph->nodes)
		answered += node->state == NODE_ANSWERED;
	TABLE_FOREACH(link, &graph->links) {
		const struct graph_link *back = graph_reverse(graph, link);

		if (back == NULL || link->report.hop.node < graph_link_from(link))
			json_array_append_new(links, link_json(link, back));
	}
	json = show_graph(graph->asker, nodes_json(graph), links);
	json_object_set_new(
		json, "properties",
		json_pack("{so so si}", "age_s",
			  show_number((double)(graph->copied_us - graph->ended_us) / SEC), "took_s",
			  show_number((double)(graph->ended_us - graph->began_us) / SEC),
			  "answered", answered));
	return json;
}
