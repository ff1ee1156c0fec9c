/* What the data plane keeps in an mbuf. A packet is one segment, from its Ethernet header on. */
#pragma once

#include "common/queue/codel.h"
#include "common/wire/tcp_ack.h"
#include "common/wire/wire.h"

#include <rte_mbuf.h>

/* The most that a DPDK mesh port gives at once. Only a backlog makes a burst so long. */
#define BURST 256

/* Where each packet costs a copy or a system call, or several loops that should stay in cache. */
#define SHORT_BURST 64

/* Room for the largest frame to be moved up behind the largest headers. */
#define PACKET_DATA_ROOM(frame_max) (RTE_PKTMBUF_HEADROOM + RTE_CACHE_LINE_ROUNDUP(frame_max) + 256)

enum packet_class {
	CLASS_DATA,
	CLASS_CONTROL,
	CLASS_ECHO,
	/* No frames, but the main thread's notices to a port's owner, in order with its frames. */
	CLASS_LINK_RESUMED,
	CLASS_LINK_REMOVED,
};

/* In `ol_flags`: the frame's payload is known to be encrypted. A sealed one may be readable. */
#define PACKET_ENCRYPTED RTE_MBUF_F_FIRST_FREE
/* There too: the payload is a host's bare acknowledgement, which packet_ack() describes. */
#define PACKET_ACK (RTE_MBUF_F_FIRST_FREE << 1)

struct packet_private {
	struct fq_packet queued;
	struct tcp_ack ack;
};

_Static_assert(sizeof(struct packet_private) <= RTE_CACHE_LINE_SIZE,
	       "the footprint counts one line");

/* What a packet takes of the pool's memory, and how many each thread keeps to itself. */
#define PACKET_FOOTPRINT(frame_max) (PACKET_DATA_ROOM(frame_max) + 384)
#define PACKET_POOL_CACHE (2 * BURST)

extern struct rte_mempool *packet_pool;

/* The longest frame that the pool holds. It is FRAME_MAX, unless it is raised before that is made.
 */
extern unsigned int packet_frame_max;

static inline unsigned int packet_mtu_max(void)
{
	return packet_frame_max - sizeof(struct ethernet);
}

/* `for_devices`: a DPDK device will use the buffers, so they lie in the EAL's memory. */
bool packet_pool_create(unsigned int buffers, bool for_devices);

/* Another pool, for the largest frames that there are. NULL if there is no memory. */
struct rte_mempool *packet_pool_for_jumbos(unsigned int buffers);

static inline struct ethernet *packet_ethernet(const struct rte_mbuf *m)
{
	return rte_pktmbuf_mtod(m, struct ethernet *);
}

/* The IP header or the source-route header. */
static inline void *packet_network(const struct rte_mbuf *m)
{
	return rte_pktmbuf_mtod_offset(m, void *, sizeof(struct ethernet));
}

static inline uint32_t packet_flow_hash(const struct rte_mbuf *mesh_frame)
{
	return be32toh(((const struct wire_header *)packet_network(mesh_frame))->flow_hash_be);
}

static inline void packet_set_length(struct rte_mbuf *m, unsigned int length)
{
	m->data_len = length;
	m->pkt_len = length;
}

/* All after the first cache line. The cipher would otherwise wait for each line in turn. */
static inline void packet_prefetch_body(const struct rte_mbuf *m)
{
	for (size_t at = RTE_CACHE_LINE_SIZE; at < m->data_len; at += RTE_CACHE_LINE_SIZE)
		rte_prefetch0(rte_pktmbuf_mtod_offset(m, void *, at));
}

/* The tag tells the shaper what a frame is, and its link. It lies in the mbuf's first cache line.
 */
static inline uint32_t tag_of(enum packet_class class, uint16_t link)
{
	return (uint32_t) class << 16 | link;
}

static inline void packet_tag(struct rte_mbuf *m, enum packet_class class, uint16_t link)
{
	m->hash.usr = tag_of(class, link);
}

static inline enum packet_class packet_class(const struct rte_mbuf *m)
{
	return m->hash.usr >> 16;
}

static inline uint16_t packet_link(const struct rte_mbuf *m)
{
	return (uint16_t)m->hash.usr;
}

/* The mbuf's private area holds its place in a queue. */
static inline struct fq_packet *packet_to_queued(struct rte_mbuf *m)
{
	return rte_mbuf_to_priv(m);
}

static inline struct tcp_ack *packet_ack(struct rte_mbuf *m)
{
	return &((struct packet_private *)rte_mbuf_to_priv(m))->ack;
}

static inline struct rte_mbuf *packet_from_queued(struct fq_packet *queued)
{
	return (struct rte_mbuf *)queued - 1;
}

/* The `mark` hook of a queue of mesh frames. */
static inline bool packet_mark_frame(struct fq_packet *queued)
{
	return ecn_mark(
		&((struct wire_header *)packet_network(packet_from_queued(queued)))->traffic_class);
}

/* Moves the packet up, if it could not otherwise grow so much at its front. */
static inline void packet_make_room(struct rte_mbuf *m, unsigned int bytes)
{
	if (likely(m->data_off >= bytes))
		return;
	memmove(RTE_PTR_ADD(m->buf_addr, bytes), packet_ethernet(m), m->data_len);
	m->data_off = bytes;
}

static inline void *packet_push(struct rte_mbuf *m, unsigned int bytes)
{
	packet_make_room(m, bytes);
	return rte_pktmbuf_prepend(m, bytes);
}
