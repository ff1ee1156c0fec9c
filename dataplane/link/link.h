/*
 * A link: all that the data plane knows of one neighbour on one port, and the tables in which
 * workers find it, by hop or by address. The main thread makes and frees it, in links.c.
 */
#pragma once

#include "dataplane/port/port.h"

/* Link 0 stands for none. The spare slots are for links that are removed, and not yet freed. */
#define LINK_INDEXES (NEIGHBORS_MAX + 256)

struct link {
	/* What a relay reads. It loads the first 16 bytes at once, so they must not change. */
	struct ethernet ethernet; /* towards the neighbour */
	uint16_t index;           /* 0: the slot is free */
	struct wire_hop hop;
	uint8_t port;
	uint8_t state;         /* enum link_state */
	uint16_t next_to_node; /* 0 ends a chain */
	uint16_t next_on_port;
	uint16_t next_by_address;
	uint16_t frame_max;
	uint16_t frame_max_if_up; /* otherwise 0, so that a relay tests both at once */
	uint16_t mtu;             /* as measured */
	bool backup;
	bool paused;              /* silent, though not yet down */
	float bypass_us_per_byte; /* for shaper_bypass(); infinite if data must queue */
	struct link_queue *queue;
	struct repair_sender *repair_sender;     /* NULL unless we number our frames */
	struct repair_receiver *repair_receiver; /* NULL unless the neighbour may number its own */

	struct echo_key *echo_key __rte_cache_aligned; /* NULL: echoes carry no tags */
	uint32_t round_trip_us;                        /* for repair's timers */

	/* Written by workers: what the neighbour's latest echo said, and what repair has cost */
	uint16_t peer_deaf_ms;
	uint8_t peer_requests; /* enum echo_requests */
	uint8_t slower_echoes; /* the main thread's, from `struct pacing`, and here for lack of room
				*/
	uint64_t resent_frames, resent_bytes;

	/* The main thread's own */
	struct link_monitor *monitor; /* NULL once the link is removed */
	uint64_t echo_counter;
	uint32_t control_frames_heard;      /* that the control plane has found fresh */
	uint32_t identity_serial, mesh_key; /* as in struct msg_link_key */
	bool repair_refused;
	/* Workers read these too. */
	bool drained; /* by itself, and not with its port */
	bool filled;
} __rte_cache_aligned;

_Static_assert(sizeof(struct link) == 2 * (size_t)RTE_CACHE_LINE_SIZE, "an index is one shift");

/* The kinds of frame that a link may cause only so many of. */
enum link_budget {
	BUDGET_ECHOES,
	BUDGET_CONTROL,
	BUDGET_HANDSHAKES,
	BUDGET_SURVEYS,
	BUDGET_BROKEN_REPORTS,
	BUDGET_COUNT
};

/* One worker's share of a link, which it alone writes. It starts at zero with each new link. */
struct link_worker {
	uint64_t offered_bytes; /* of data, before any queue */
	uint64_t filler_bytes;  /* of those */
	uint64_t shaped_bytes;  /* of all frames, as they leave the shaper */
	uint64_t rx_data_bytes, rx_other_bytes;
	uint64_t authentic_echoes;
	struct budget budgets[BUDGET_COUNT];
} __rte_cache_aligned;

/* These are here only so that look-ups and counting can be inlined. */
extern struct link links[LINK_INDEXES];
extern struct link_worker link_workers[WORKERS_MAX][LINK_INDEXES];
extern uint16_t link_by_node[UINT16_MAX + 1]; /* indexed by the id as it is on the wire */
extern uint16_t link_by_address[1U << 13];

static inline struct link_worker *link_worker(const struct worker *worker, size_t link)
{
	return &link_workers[worker->index][link];
}

/* A 64-bit counter of `struct link_worker`, over all workers. Any thread may ask. */
#define LINK_TOTAL(link, counter) \
	workers_sum(&link_workers[0][(link)->index].counter, sizeof(link_workers[0]))

/* Takes one frame from the budget. Link 0's is shared by all unknown links. */
bool link_allows(const struct worker *worker, size_t link, enum link_budget budget);

/* Counts sound data frames as received, on both the link and its port. */
static inline void link_count_data(const struct worker *worker, const struct port *port,
				   size_t link, size_t frames, uint64_t bytes)
{
	bytes += frames * port_overhead(port);
	port_count_received(worker, port, bytes);
	COUNT(link_worker(worker, link)->rx_data_bytes, bytes);
}

/* The link for a hop, or NULL. For "any link", the first of the lowest link_rank(). */
struct link *link_search(struct wire_hop hop);

/*
 * The first link that the hop may take, up or not, but no backup for "any link". If there is none,
 * link 0, which is never up.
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
	return &link_by_address[(uint64_t)((tail + port) * 0x9e3779b1U) *
					ARRAY_SIZE(link_by_address) >>
				32];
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

#define PORT_LINKS_FOREACH(link, port)                                           \
	for ((link) = &links[LOAD_ACQUIRE((port)->first_link)]; (link) != links; \
	     (link) = &links[LOAD_ACQUIRE((link)->next_on_port)])

/* A tagged frame to the neighbour, with `length` bytes to fill in. NULL if there is no buffer. */
struct rte_mbuf *link_new_frame(const struct link *link, enum packet_class class, size_t length);

/* The rest is for the main thread. */

/* A link that nobody can find yet, or NULL if there is no room. `hop` leaves by a mesh port. */
struct link *link_allocate(struct hop hop, const struct mac *mac);
void link_publish(struct link *link);
void link_unpublish(struct link *link);

/* Once no worker, path set or frame names it. */
void link_free(struct link *link);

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
	return LOAD(link->state) != LINK_DOWN && !LOAD(link->paused);
}

/* Takes up a change of the port's address, or of its MTU or the link's. */
void link_follow_port(struct link *link);
