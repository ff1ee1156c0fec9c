/*
 * Neighbours as workers see them: one entry for each link, found by hop or by address.
 * The main thread adds and removes entries, and an entry's index is the link's.
 */
#pragma once

#include "dataplane/port/port.h"

struct adjacency {
	struct ethernet ethernet; /* towards the neighbour */
	uint8_t port;
	uint8_t state; /* enum link_state */
	struct wire_hop hop;
	uint16_t index;
	uint16_t next_to_node; /* 0 ends a chain */
	uint16_t next_on_port;
	uint16_t frame_max;
	float us_per_byte; /* for the shaper */
} __rte_aligned(32);

extern struct adjacency adjacencies[NEIGHBORS_MAX + 1];
extern uint16_t adjacency_by_node[UINT16_MAX + 1]; /* indexed by the id as it is on the wire */

struct adjacency *adjacency_search(struct wire_hop hop);

/* The link for a hop. For "any link", one that is up if there is one. */
static inline struct adjacency *adjacency_find(struct wire_hop hop)
{
	struct adjacency *first = &adjacencies[FOLLOW(adjacency_by_node[hop.node_be])];

	/* Entry 0 is never up. */
	if (likely(LOAD(first->state) == LINK_UP &&
		   (hop.tx_port == PORT_ANY || memcmp(&hop, &first->hop, sizeof(hop)) == 0)))
		return first;
	return adjacency_search(hop);
}

struct adjacency *adjacency_from(const struct port *port, const struct mac *source);

static inline void adjacency_address(const struct adjacency *next, struct ethernet *ethernet)
{
	memcpy(ethernet, &next->ethernet, 2 * sizeof(struct mac));
}

/* The rest is for the main thread. */

void adjacencies_init(void);

/* Walks a port's links, from NULL to NULL. */
const struct adjacency *adjacency_next_on_port(const struct port *port,
					       const struct adjacency *after);

/* NULL if the table is full. The hop's tx_port names a mesh port. */
struct adjacency *adjacency_add(struct hop hop, const struct mac *mac);
void adjacency_remove(struct adjacency *adjacency);

/* Whether any entry has changed since the last call. */
bool adjacencies_changed(void);

void adjacency_set_state(struct adjacency *adjacency, enum link_state state);

/* Takes up a change of the port's address or MTU. */
void adjacency_follow_port(struct adjacency *adjacency);
