/* The FQ-CoDel queue of RFC 8290. One thread uses it; packets belong to it while they wait. */
#pragma once

#include "common/base/util.h"
#include "common/wire/drops.h"

#define FQ_FLOWS 1024
#define FQ_TARGET_US (5 * MSEC)
#define FQ_INTERVAL_US (100 * MSEC)

/* A queue that overflows twice in this time is flooded, and counts as such for as long again. */
#define FQ_FLOOD_US MSEC

/* The caller embeds this in each packet and fills in the last two. */
struct fq_packet {
	struct fq_packet *next;
	int64_t queued_us;
	uint32_t length;
	bool continues; /* it is of no use without the one before it, and shares its fate */
};

struct fq_flow {
	struct fq_packet *head, *tail;
	struct fq_flow *next;
	int32_t deficit;
	bool listed;

	/* CoDel, in the terms of RFC 8289 */
	bool dropping;
	uint32_t count, last_count;
	int64_t first_above_us, drop_next_us;
};

struct fq_list {
	struct fq_flow *head, *tail;
};

struct fq_hooks {
	/* Marks the packet as congested. Returns false if it cannot carry the mark. */
	bool (*mark)(struct fq_packet *packet);
	void (*drop)(void *context, struct fq_packet *packet, enum drop reason);
	void *context;
};

struct fq_codel {
	struct fq_hooks hooks;
	uint32_t limit_packets;
	int64_t target_us;
	int64_t interval_us;
	/*
	 * TCP that backs off leaves the link idle, unless a round trip's data waits. CoDel
	 * therefore leaves one flow this much, and n flows together 1/√n of it (Appenzeller and
	 * others, 2004).
	 */
	uint32_t reserve_bytes;

	uint32_t packets;
	uint32_t shed_next;   /* the flow after the last that overflow has cut */
	uint32_t flood_bytes; /* what a flood has cut the flows to, or UINT32_MAX */
	int64_t shed_us;
	struct fq_list new_flows, old_flows;
	uint32_t backlogs[FQ_FLOWS]; /* in bytes; apart from the flows, since a flood reads only
					these */
	struct fq_flow flows[FQ_FLOWS];
};

void fq_init(struct fq_codel *queue, const struct fq_hooks *hooks, uint32_t limit_packets);

/* CoDel's target, which is longer on a link so slow that one packet would exceed the usual. */
int64_t fq_target_us(double rate_bps);

static inline void fq_set_target(struct fq_codel *queue, int64_t target_us)
{
	queue->target_us = target_us;
	queue->interval_us = FQ_INTERVAL_US + target_us - FQ_TARGET_US;
}

/*
 * Whether a flood would soon push the flow's next packet out again. The caller may then drop it
 * instead, for a fraction of the work. A flow that has less waiting than the flood's is let in.
 */
static inline bool fq_refuses(const struct fq_codel *queue, uint32_t flow_hash, int64_t now_us)
{
	return now_us - queue->shed_us < FQ_FLOOD_US &&
	       queue->backlogs[flow_hash % FQ_FLOWS] >= queue->flood_bytes;
}

void fq_enqueue(struct fq_codel *queue, struct fq_packet *packet, uint32_t flow_hash,
		int64_t now_us);

/* The last that waits with this hash or one that shares its queue, or NULL. */
static inline struct fq_packet *fq_last(const struct fq_codel *queue, uint32_t flow_hash)
{
	const struct fq_flow *flow = &queue->flows[flow_hash % FQ_FLOWS];

	return flow->head != NULL ? flow->tail : NULL;
}

/* For a packet that waits. */
static inline void fq_resize(struct fq_codel *queue, struct fq_packet *packet, uint32_t flow_hash,
			     uint32_t length)
{
	queue->backlogs[flow_hash % FQ_FLOWS] += length - packet->length;
	packet->length = length;
}

/* Drops some packets, as when it is over its limit. */
void fq_shed(struct fq_codel *queue, int64_t now_us);

/* Drops them all. */
void fq_clear(struct fq_codel *queue, enum drop reason);

/* NULL if the queue is empty. */
struct fq_packet *fq_dequeue(struct fq_codel *queue, int64_t now_us);
