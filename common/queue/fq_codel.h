/*
 * FQ-CoDel (RFC 8290) as a tree. The two classes take turns, within each class the subscribers do,
 * within those their hosts, and within those their flows. At each level one that has been idle goes
 * first. So no number of flows gains a host anything, and no number of hosts a subscriber.
 *
 * Nodes are made as packets need them, from a pool that several queues may share. One thread uses
 * a pool and all its queues, but any may ask about a flood.
 */
#pragma once

#include "common/base/counter.h"
#include "common/queue/codel.h"
#include "common/queue/priority.h"

#include <sys/queue.h>

/* A pool that overflows twice in the first time is flooded, and counts as such for the second. */
#define FQ_OVERFLOWS_US MSEC
#define FQ_FLOOD_US (8 * MSEC)
#define FQ_FLOOD_SLOTS 8192
#define FQ_PRIORITY_SLOTS 1024

/* A packet's place in the tree. Each level has so many bits, from the lowest up. */
enum {
	FQ_FLOW_BITS = 20,
	FQ_HOST_BITS = 12,
	FQ_SUBSCRIBER_BITS = 29,
};

static inline uint64_t fq_key(bool is_marked, uint32_t subscriber, uint32_t host, uint32_t flow)
{
	uint64_t key = is_marked;

	key = key << FQ_SUBSCRIBER_BITS | subscriber % (1U << FQ_SUBSCRIBER_BITS);
	key = key << FQ_HOST_BITS | host % (1U << FQ_HOST_BITS);
	return key << FQ_FLOW_BITS | flow % (1U << FQ_FLOW_BITS);
}

TAILQ_HEAD(fq_list, fq_node);

struct fq_node {
	uint64_t name;          /* its level, and the key's bits down to that */
	struct fq_codel *queue; /* NULL while it is free */
	struct fq_node *chain;  /* in its bucket, or among the free */
	struct fq_node *parent;
	TAILQ_ENTRY(fq_node) entry;
	uint32_t backlog; /* in bytes */
	int32_t deficit;
	bool is_new;
	union {
		struct {
			struct fq_list new_children, old_children;
			struct fq_node *fattest; /* a guess, or NULL */
			uint32_t children;
		};
		struct codel_flow flow;
	};
};

struct fq_pool {
	uint32_t size, used, spare; /* nodes: all, those ever touched, and those not in use */
	uint32_t bucket_shift;
	struct fq_node *nodes, *free, **buckets;
	int64_t shed_us;
	struct priority_sender senders[FQ_PRIORITY_SLOTS];

	/* Far from what every packet changes, since other threads read them */
	uint8_t flooders[FQ_FLOOD_SLOTS]; /* the tags of flows that this flood has cut, or 0 */
	int64_t flooded_until_us;
};

struct fq_codel {
	struct codel codel;
	struct fq_pool *pool;
	uint64_t salt; /* tells its nodes from those of the pool's other queues */
	struct priority_class priority;
	struct fq_node root;
};

/* The caller keeps the packets of all its queues within the limit, by fq_shed(). */
struct fq_pool *fq_pool_create(uint32_t limit_packets);
void fq_pool_destroy(struct fq_pool *pool);

/* Any thread may make a queue, which must not move afterwards. `id` is its own in the pool. */
void fq_init(struct fq_codel *queue, struct fq_pool *pool, uint32_t id,
	     const struct fq_hooks *hooks);

static inline bool fq_is_flooded(const struct fq_pool *pool, int64_t now_us)
{
	return now_us < LOAD(pool->flooded_until_us);
}

/* The bits of a flow that its slot does not tell. */
static inline uint8_t fq_flood_tag(uint32_t flow)
{
	_Static_assert(FQ_FLOOD_SLOTS << 7 == 1U << FQ_FLOW_BITS, "they fit");
	return flow / FQ_FLOOD_SLOTS | 0x80;
}

/*
 * In a flood: whether the flow has been cut, so that its next packet would only push another
 * out. The caller may drop it instead, for a fraction of the work, while the queue is long.
 */
static inline bool fq_refuses(const struct fq_pool *pool, uint32_t flow)
{
	return LOAD(pool->flooders[flow % FQ_FLOOD_SLOTS]) == fq_flood_tag(flow);
}

/* Returns whether the flow had been idle. */
bool fq_enqueue(struct fq_codel *queue, struct fq_packet *packet, uint64_t key, int64_t now_us);

/* NULL if the queue is empty. */
struct fq_packet *fq_dequeue(struct fq_codel *queue, int64_t now_us);

/* The flow's node if any of its packets wait, or else NULL. */
struct fq_node *fq_waiting(const struct fq_codel *queue, uint64_t key);

/* Changes the length of the flow's last packet. */
void fq_resize_last(struct fq_node *flow, uint32_t length);

/* Drops a packet of the fattest flow of the fattest host, and so on. The queue is not empty. */
void fq_shed(struct fq_codel *queue, int64_t now_us);

/* Drops all packets, and gives the nodes back. */
void fq_clear(struct fq_codel *queue, enum drop reason);
