/* What a survey has found. It points to nothing else, so a copy may go to another thread. */
#pragma once

#include "controlplane/core/survey/survey_message.h"

#define GRAPH_NODES_MAX 16384
#define GRAPH_LINKS_MAX 65536

enum node_state {
	NODE_UNREACHABLE, /* no link to it is known to work */
	NODE_SILENT,
	NODE_ANSWERED,
	NODE_REVOKED,
};

struct graph_node {
	uint16_t id_be; /* so that the table sorts by id */
	enum node_state state;
	struct node_info info;
	bool duplicate;
	uint32_t instance; /* as a neighbour reports it, or 0 */

	/* If it has answered */
	uint8_t encryption;
	char version[VERSION_SIZE];
	struct route route;
	int64_t round_trip_us;
};

/* One direction. The key puts the links that lead to a node side by side. */
struct graph_link {
	struct graph_link_key {
		uint16_t to_be, from_be;
		uint8_t tx_port, rx_port;
	} key;
	struct link_report report;
	bool second_hand; /* from a path's hop record, which tells less */

	/* Of the survey's own traffic */
	unsigned int questions;
	uint64_t bytes;
};

struct graph_prefix {
	uint16_t node;
	struct prefix prefix;
};

struct graph_fault {
	struct graph_fault_key {
		uint16_t node_be, kind_be;
	} key;
	struct fault fault;
};

struct mesh_graph {
	uint16_t asker;
	int64_t began_us, ended_us;
	int64_t copied_us;
	struct table nodes, links, faults;
	size_t prefix_count;
	struct graph_prefix *prefixes;
};

struct mesh_graph *graph_create(uint16_t asker, int64_t now_us);
struct mesh_graph *graph_copy(const struct mesh_graph *graph, int64_t now_us);
void graph_free(struct mesh_graph *graph);

/* Each adds it if it is new, and returns NULL if there is no room. */
struct graph_node *graph_add_node(struct mesh_graph *graph, uint16_t id);
struct graph_link *graph_add_link(struct mesh_graph *graph, uint16_t from, struct hop hop);
void graph_add_prefix(struct mesh_graph *graph, uint16_t node, const struct prefix *prefix);
void graph_add_faults(struct mesh_graph *graph, uint16_t node, const struct faults *faults);

struct graph_node *graph_node(const struct mesh_graph *graph, uint16_t id);
struct graph_link *graph_link(const struct mesh_graph *graph, uint16_t from, struct hop hop);

/* The link to the node that follows `after`, or with NULL the first. NULL at the end. */
struct graph_link *graph_next_link_to(const struct mesh_graph *graph, uint16_t node,
				      const struct graph_link *after);

/* The same link's other direction, or NULL. */
const struct graph_link *graph_reverse(const struct mesh_graph *graph,
				       const struct graph_link *link);

static inline uint16_t graph_link_from(const struct graph_link *link)
{
	return be16toh(link->key.from_be);
}
