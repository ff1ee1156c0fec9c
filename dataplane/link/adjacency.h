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
	uint16_t next_by_address;
	uint16_t frame_max;
	uint16_t frame_max_if_up; /* otherwise 0, so that a relay tests both at once */
	bool paused;              /* silent, though not yet down; for the main thread */
	bool backup;
} __rte_cache_aligned;

#define ADJACENCY_ADDRESS_BITS 13

extern struct adjacency adjacencies[NEIGHBORS_MAX + 1];
extern uint16_t adjacency_by_node[UINT16_MAX + 1]; /* indexed by the id as it is on the wire */
extern uint16_t adjacency_by_address[1U << ADJACENCY_ADDRESS_BITS];

/* The link for a hop, or NULL. For "any link", the first of the lowest link_rank(). */
struct adjacency *adjacency_search(struct wire_hop hop);

/*
 * The first link that the hop may take, up or not, but no backup for "any link". If there is none,
 * entry 0, which is never up.
 */
static inline const struct adjacency *adjacency_first_for(struct wire_hop hop)
{
	const struct adjacency *link = &adjacencies[LOAD_ACQUIRE(adjacency_by_node[hop.node_be])];

	while (unlikely(memcmp(&hop, &link->hop, sizeof(hop)) != 0) &&
	       (hop.tx_port != PORT_ANY || LOAD(link->backup)) && link != adjacencies)
		link = &adjacencies[LOAD_ACQUIRE(link->next_to_node)];
	return link;
}

static inline uint16_t *adjacency_address_chain(unsigned int port, const struct mac *mac)
{
	uint32_t tail;

	/* The first two bytes are the maker's, and tell few neighbours apart. */
	memcpy(&tail, (const uint8_t *)mac + sizeof(*mac) - sizeof(tail), sizeof(tail));
	return &adjacency_by_address[(tail + port) * 0x9e3779b1U >> (32 - ADJACENCY_ADDRESS_BITS)];
}

static inline struct adjacency *adjacency_from(const struct port *port, const struct mac *source)
{
	for (size_t i = LOAD_ACQUIRE(*adjacency_address_chain(port->index, source)); i != 0;
	     i = LOAD_ACQUIRE(adjacencies[i].next_by_address))
		if (likely(mac_equal(&adjacencies[i].ethernet.destination, source) &&
			   adjacencies[i].port == port->index))
			return &adjacencies[i];
	return NULL;
}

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

/* Several nodes share each bit. */
static inline uint64_t adjacency_change_bit(uint16_t node)
{
	return UINT64_C(1) << node % 64;
}

/* The bits of the nodes to which a link has changed since the last call. */
uint64_t adjacencies_changed(void);

void adjacency_set_state(struct adjacency *adjacency, enum link_state state);
void adjacency_set_paused(struct adjacency *adjacency, bool paused);
void adjacency_set_backup(struct adjacency *adjacency, bool backup);

/* Whether a source that has a choice should use the link. */
static inline bool adjacency_works(const struct adjacency *adjacency)
{
	return adjacency->state != LINK_DOWN && !adjacency->paused;
}

/* Takes up a change of the port's address or MTU. */
void adjacency_follow_port(struct adjacency *adjacency);
