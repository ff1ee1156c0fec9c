#include "controlplane/show/show_topology.h"

#include "controlplane/core/source/paths.h"
#include "controlplane/show/show_names.h"

struct graph {
	struct table nodes, links;
};

struct graph_node {
	uint16_t id_be; /* so that the table sorts by id */
	bool gateway;
};

struct graph_link {
	struct graph_link_key {
		uint16_t from;
		struct hop hop;
	} key;
	struct hop_record record;
};

static struct graph_node *add_node(struct graph *graph, uint16_t id)
{
	return table_get(&graph->nodes, &(uint16_t){htobe16(id)});
}

/* Each link is listed once, from its lower id. One that is only "any link" may be listed already.
 */
static void add_link(struct graph *graph, uint16_t from, struct hop hop,
		     const struct hop_record *record)
{
	struct graph_link_key key = {from, hop};
	struct graph_link *link;

	if (from > hop.node)
		key = (struct graph_link_key){hop.node, hop_reverse(hop, from)};
	if (record->state == LINK_DOWN || table_find(&graph->links, &key) != NULL)
		return;
	TABLE_FOREACH(link, &graph->links)
		if (hop.tx_port == PORT_ANY && link->key.from == key.from &&
		    link->key.hop.node == key.hop.node)
			return;
	link = table_get(&graph->links, &key);
	link->record = *record;
	add_node(graph, from);
	add_node(graph, hop.node);
}

static void gather(struct graph *graph, const struct core *core)
{
	const struct mesh_prefix *entry;
	const struct neighbor *neighbor;
	const struct path_set *set;

	add_node(graph, core_env(core)->id);
	TABLE_FOREACH(neighbor, core_neighbors(core))
		add_link(graph, core_env(core)->id, neighbor->hop, &neighbor->link.record);
	TABLE_FOREACH(set, core_sets(core)) {
		for (unsigned int p = 0; p < set->count; p++) {
			const struct policy_path *path = &set->paths[p]->known;

			for (unsigned int i = 0; i < path->route.count && set->paths[p]->tried; i++)
				add_link(graph, route_sender(&path->route, core_env(core)->id, i),
					 path->route.hops[i], &path->records[i]);
		}
	}
	TABLE_FOREACH(entry, core_prefixes(core)) {
		for (unsigned int i = 0; i < entry->count; i++)
			add_node(graph, entry->nodes[i])->gateway |= entry->prefix.length == 0;
		if (entry->own)
			add_node(graph, core_env(core)->id)->gateway |= entry->prefix.length == 0;
	}
}

json_t *show_graph(uint16_t router, json_t *nodes, json_t *links)
{
	return json_pack("{ss ss ss ss so so so}", "type", "NetworkGraph", "protocol", "braid",
			 "version", BRAID_VERSION, "metric", "ett", "router_id",
			 json_sprintf("%u", router), "nodes", nodes, "links", links);
}

json_t *show_topology(const struct daemon *daemon)
{
	struct graph graph = {TABLE_OF(struct graph_node, id_be, UINT32_MAX),
			      TABLE_OF(struct graph_link, key, UINT32_MAX)};
	json_t *nodes = json_array(), *links = json_array();
	const struct graph_node *node;
	const struct graph_link *link;

	gather(&graph, daemon->core);
	TABLE_FOREACH(node, &graph.nodes) {
		json_t *row =
			json_pack("{so s{sb}}", "id", json_sprintf("%u", be16toh(node->id_be)),
				  "properties", "gateway", node->gateway);

		show_info_in_graph(row, core_node_info(daemon->core, be16toh(node->id_be)));
		json_array_append_new(nodes, row);
	}
	TABLE_FOREACH(link, &graph.links) {
		json_t *properties = json_pack("{sf}", "rate_mbps", link->record.rate_bps / 1e6);

		if (hop_shares_channel(&link->record))
			json_object_set_new(properties, "channel",
					    json_integer(link->record.channel));
		json_array_append_new(links, json_pack("{so so sf so}", "source",
						       json_sprintf("%u", link->key.from), "target",
						       json_sprintf("%u", link->key.hop.node),
						       "cost", record_ett_us(&link->record, 1500),
						       "properties", properties));
	}
	table_clear(&graph.nodes);
	table_clear(&graph.links);
	return show_graph(daemon->config->id, nodes, links);
}
