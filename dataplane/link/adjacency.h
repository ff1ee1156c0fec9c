/*
 * Neighbours as workers see them: one entry for each link, found by hop or by address.
 * The main thread adds and removes entries, and an entry's index is the link's.
 */
#pragma once

#include "dataplane/port/port.h"

struct adjacency {
	struct ethernet ethernet; /* towards the neighbour */
	uint16_t index; /* a relay loads these first 16 bytes at once, so they must not change */
	struct wire_hop hop;
	uint8_t port;
	uint8_t state;         /* enum link_state */
	uint16_t next_to_node; /* 0 ends a chain */
	uint16_t next_on_port;
	uint16_t frame_max;
	bool paused; /* silent, though not yet down; for the main thread */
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

/* Walks a port's links, from NULL to NULL. */
const struct adjacency *adjacency_next_on_port(const struct port *port,
					       const struct adjacency *after);

static inline void adjacency_address(const struct adjacency *next, struct ethernet *ethernet)
{
	memcpy(ethernet, &next->ethernet, 2 * sizeof(struct mac));
}

/* The rest is for the main thread. */

void adjacencies_init(void);

/* NULL if the table is full. The hop's tx_port names a mesh port. */
struct adjacency *adjacency_add(struct hop hop, const struct mac *mac);
void adjacency_remove(struct adjacency *adjacency);

/* Whether any entry has changed since the last call. */
bool adjacencies_changed(void);

void adjacency_set_state(struct adjacency *adjacency, enum link_state state);
void adjacency_set_paused(struct adjacency *adjacency, bool paused);

/* Whether a source that has a choice should use the link. */
static inline bool adjacency_works(const struct adjacency *adjacency)
{
	return adjacency->state != LINK_DOWN && !adjacency->paused;
}

/* Takes up a change of the port's address or MTU. */
void adjacency_follow_port(struct adjacency *adjacency);
