#include "controlplane/core/survey/graph.h"

#include <stdlib.h>

struct mesh_graph *graph_create(uint16_t asker, int64_t now_us)
{
	struct mesh_graph *graph = xcalloc(1, sizeof(*graph));

	*graph = (struct mesh_graph){
		.asker = asker,
		.began_us = now_us,
		.nodes = TABLE_OF(struct graph_node, id_be, GRAPH_NODES_MAX),
		.links = TABLE_OF(struct graph_link, key, GRAPH_LINKS_MAX),
		.faults = TABLE_OF(struct graph_fault, key, GRAPH_NODES_MAX * FAULT_COUNT),
	};
	return graph;
}

static void copy_records(struct table *to, const struct table *from)
{
	const void *record;

	TABLE_FOREACH(record, from)
		memcpy(table_get(to, record), record, from->record_size);
}

struct mesh_graph *graph_copy(const struct mesh_graph *graph, int64_t now_us)
{
	struct mesh_graph *copy = graph_create(graph->asker, graph->began_us);

	copy->ended_us = graph->ended_us;
	copy->copied_us = now_us;
	copy_records(&copy->nodes, &graph->nodes);
	copy_records(&copy->links, &graph->links);
	copy_records(&copy->faults, &graph->faults);
	for (size_t i = 0; i < graph->prefix_count; i++)
		graph_add_prefix(copy, graph->prefixes[i].node, &graph->prefixes[i].prefix);
	return copy;
}

void graph_free(struct mesh_graph *graph)
{
	if (graph == NULL)
		return;
	table_clear(&graph->nodes);
	table_clear(&graph->links);
	table_clear(&graph->faults);
	free(graph->prefixes);
	free(graph);
}

struct graph_node *graph_add_node(struct mesh_graph *graph, uint16_t id)
{
	return table_get(&graph->nodes, &(uint16_t){htobe16(id)});
}

struct graph_node *graph_node(const struct mesh_graph *graph, uint16_t id)
{
	return table_find(&graph->nodes, &(uint16_t){htobe16(id)});
}

static struct graph_link_key key_of(uint16_t from, struct hop hop)
{
	return (struct graph_link_key){htobe16(hop.node), htobe16(from), hop.tx_port, hop.rx_port};
}

struct graph_link *graph_add_link(struct mesh_graph *graph, uint16_t from, struct hop hop)
{
	const struct graph_link_key key = key_of(from, hop);

	if (graph_add_node(graph, from) == NULL || graph_add_node(graph, hop.node) == NULL)
		return NULL;
	return table_get(&graph->links, &key);
}

struct graph_link *graph_link(const struct mesh_graph *graph, uint16_t from, struct hop hop)
{
	const struct graph_link_key key = key_of(from, hop);

	return table_find(&graph->links, &key);
}

void graph_add_prefix(struct mesh_graph *graph, uint16_t node, const struct prefix *prefix)
{
	if (powerof2(graph->prefix_count))
		graph->prefixes = xrealloc(graph->prefixes, MAX(2 * graph->prefix_count, 1) *
								    sizeof(*graph->prefixes));
	graph->prefixes[graph->prefix_count++] = (struct graph_prefix){node, *prefix};
}

void graph_add_faults(struct mesh_graph *graph, uint16_t node, const struct faults *faults)
{
	for (unsigned int kind = 0; kind < FAULT_COUNT; kind++) {
		const struct graph_fault_key key = {htobe16(node), htobe16(kind)};

		if (faults->of[kind].count > 0)
			((struct graph_fault *)table_get(&graph->faults, &key))->fault =
				faults->of[kind];
	}
}

static struct graph_link *link_after(const struct mesh_graph *graph, struct graph_link_key key)
{
	const uint32_t at = table_after(&graph->links, &key);
	struct graph_link *link = at < graph->links.count ? graph->links.records[at] : NULL;

	return link != NULL && link->key.to_be == key.to_be ? link : NULL;
}

struct graph_link *graph_next_link_to(const struct mesh_graph *graph, uint16_t node,
				      const struct graph_link *after)
{
	return link_after(graph,
			  after != NULL ? after->key : (struct graph_link_key){htobe16(node)});
}

/* A node does not know which port a static neighbour receives on. */
static bool port_matches(uint8_t rx_port, uint8_t tx_port)
{
	return rx_port == tx_port || rx_port == PORT_ANY;
}

const struct graph_link *graph_reverse(const struct mesh_graph *graph,
				       const struct graph_link *link)
{
	struct graph_link_key key = {link->key.from_be, link->key.to_be};
	const struct graph_link *back;

	for (; (back = link_after(graph, key)) != NULL && back->key.from_be == link->key.to_be;
	     key = back->key)
		if (port_matches(link->key.rx_port, back->key.tx_port) &&
		    port_matches(back->key.rx_port, link->key.tx_port))
			return back;
	return NULL;
}
