/* CoDel (RFC 8289), for one flow or several. One thread uses it, and owns the packets that wait. */
#pragma once

#include "common/base/util.h"
#include "common/wire/drops.h"

#define FQ_TARGET_US (5 * MSEC)
#define FQ_INTERVAL_US (100 * MSEC)
#define FQ_QUANTUM 1600

/* The caller embeds this in each packet and fills in the last two. */
struct fq_packet {
	struct fq_packet *next;
	int64_t queued_us;
	uint32_t length;
	bool continues; /* it is of no use without the one before it, and shares its fate */
};

struct fq_hooks {
	/* Marks the packet as congested. Returns false if it cannot carry the mark. */
	bool (*mark)(struct fq_packet *packet);
	void (*drop)(void *context, struct fq_packet *packet, enum drop reason);
	void *context;
};

/* What the flows of one queue have in common. */
struct codel {
	struct fq_hooks hooks;
	int64_t target_us, interval_us;
	/*
	 * TCP that backs off leaves the link idle, unless a round trip's data waits. CoDel
	 * therefore leaves one flow this much, and n flows together 1/√n of it (Appenzeller and
	 * others, 2004).
	 */
	uint32_t reserve_bytes;
	uint32_t packets; /* any thread may read it */
};

/* Starts zeroed. */
struct codel_flow {
	struct fq_packet *head, *tail;
	uint32_t backlog; /* in bytes */

	/* In the terms of the RFC */
	bool dropping;
	uint32_t count, last_count;
	int64_t first_above_us, drop_next_us;
};

/* The target, which is longer on a link so slow that one packet would exceed the usual. */
int64_t codel_target_us(double rate_bps);

static inline void codel_set_target(struct codel *codel, int64_t target_us)
{
	codel->target_us = target_us;
	codel->interval_us = FQ_INTERVAL_US + target_us - FQ_TARGET_US;
}

void codel_enqueue(struct codel *codel, struct codel_flow *flow, struct fq_packet *packet,
		   int64_t now_us);

/* NULL if the flow has nothing left. */
struct fq_packet *codel_dequeue(struct codel *codel, struct codel_flow *flow, int64_t now_us);

/* Drops the flow's first packet, and all that continue it. */
void codel_drop_head(struct codel *codel, struct codel_flow *flow, enum drop reason);
