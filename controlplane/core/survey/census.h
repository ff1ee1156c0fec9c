/* What a survey has found. It points to nothing else, so a copy may go to another thread. */
#pragma once

#include "controlplane/core/survey/sheet.h"

#define CENSUS_NODES_MAX 16384
#define CENSUS_LINKS_MAX 65536

enum node_state {
	NODE_UNREACHABLE, /* no link to it is known to work */
	NODE_SILENT,
	NODE_ANSWERED,
	NODE_REVOKED,
};

struct census_node {
	uint16_t id_be; /* so that the table sorts by id */
	enum node_state state;
	struct node_info info;
	bool duplicate;
	uint32_t instance; /* as a neighbour reports it, or 0 */

	/* If it has answered */
	uint8_t encryption;
	char version[VERSION_SIZE];
};

/* One direction. The key puts the links that lead to a node side by side. */
struct census_link {
	struct census_link_key {
		uint16_t to_be, from_be;
		uint8_t tx_port, rx_port;
	} key;
	struct link_report report;
	bool second_hand; /* from a path's hop record, which tells less */

	/* Of the survey's own traffic */
	unsigned int questions;
	uint64_t bytes;
};

struct census_prefix {
	uint16_t node;
	struct prefix prefix;
};

struct census {
	uint16_t asker;
	int64_t began_us, ended_us;
	int64_t copied_us;
	struct table nodes, links;
	size_t prefix_count;
	struct census_prefix *prefixes;
};

struct census *census_create(uint16_t asker, int64_t now_us);
struct census *census_copy(const struct census *census, int64_t now_us);
void census_free(struct census *census);

/* Each adds it if it is new, and returns NULL if there is no room. */
struct census_node *census_add_node(struct census *census, uint16_t id);
struct census_link *census_add_link(struct census *census, uint16_t from, struct hop hop);
void census_add_prefix(struct census *census, uint16_t node, const struct prefix *prefix);

struct census_node *census_node(const struct census *census, uint16_t id);
struct census_link *census_link(const struct census *census, uint16_t from, struct hop hop);

/* The link to the node that follows `after`, or with NULL the first. NULL at the end. */
struct census_link *census_next_link_to(const struct census *census, uint16_t node,
					const struct census_link *after);

/* The same link's other direction, or NULL. */
const struct census_link *census_reverse(const struct census *census,
					 const struct census_link *link);

static inline uint16_t census_link_from(const struct census_link *link)
{
	return be16toh(link->key.from_be);
}
