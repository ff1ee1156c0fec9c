/*
 * Neighbours as workers see them: one entry for each link, found by hop or by address.
 * The main thread adds and removes entries, and an entry's index is the link's.
 */
#pragma once

#include "dataplane/port/port.h"

struct link {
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

#define LINK_ADDRESS_BITS 13

extern struct link links[NEIGHBORS_MAX + 1];
extern uint16_t link_by_node[UINT16_MAX + 1]; /* indexed by the id as it is on the wire */
extern uint16_t link_by_address[1U << LINK_ADDRESS_BITS];

/* The link for a hop, or NULL. For "any link", the first of the lowest link_rank(). */
struct link *link_search(struct wire_hop hop);

/*
 * The first link that the hop may take, up or not, but no backup for "any link". If there is none,
 * entry 0, which is never up.
 */
static inline const struct link *link_first_for(struct wire_hop hop)
{
	const struct link *link = &links[LOAD_ACQUIRE(link_by_node[hop.node_be])];

	while (unlikely(memcmp(&hop, &link->hop, sizeof(hop)) != 0) &&
	       (hop.tx_port != PORT_ANY || LOAD(link->backup)) && link != links)
		link = &links[LOAD_ACQUIRE(link->next_to_node)];
	return link;
}

static inline uint16_t *link_address_chain(unsigned int port, const struct mac *mac)
{
	uint32_t tail;

	/* The first two bytes are the maker's, and tell few neighbours apart. */
	memcpy(&tail, (const uint8_t *)mac + sizeof(*mac) - sizeof(tail), sizeof(tail));
	return &link_by_address[(tail + port) * 0x9e3779b1U >> (32 - LINK_ADDRESS_BITS)];
}

static inline struct link *link_from(const struct port *port, const struct mac *source)
{
	for (size_t i = LOAD_ACQUIRE(*link_address_chain(port->index, source)); i != 0;
	     i = LOAD_ACQUIRE(links[i].next_by_address))
		if (likely(mac_equal(&links[i].ethernet.destination, source) &&
			   links[i].port == port->index))
			return &links[i];
	return NULL;
}

/* Walks a port's links, from NULL to NULL. */
const struct link *link_next_on_port(const struct port *port, const struct link *after);

static inline void link_address(const struct link *next, struct ethernet *ethernet)
{
	memcpy(ethernet, &next->ethernet, 2 * sizeof(struct mac));
}

/* The rest is for the main thread. */

void link_table_init(void);

/* NULL if the table is full. The hop's tx_port names a mesh port. */
struct link *link_insert(struct hop hop, const struct mac *mac);
void link_remove(struct link *link);

/* Several nodes share each bit. */
static inline uint64_t link_change_bit(uint16_t node)
{
	return UINT64_C(1) << node % 64;
}

/* The bits of the nodes to which a link has changed since the last call. */
uint64_t links_changed(void);

void link_set_state(struct link *link, enum link_state state);
void link_set_paused(struct link *link, bool paused);
void link_set_backup(struct link *link, bool backup);

/* Whether a source that has a choice should use the link. */
static inline bool link_works(const struct link *link)
{
	return link->state != LINK_DOWN && !link->paused;
}

/* Takes up a change of the port's address or MTU. */
void link_follow_port(struct link *link);
