/* Picks each packet's path from its set, and sends it on that path. */
#pragma once

#include "dataplane/ip/flow.h"
#include "dataplane/mesh/pathset.h"

_Static_assert(SHORT_BURST <= 64, "a batch's packets are the bits of one word");

/* Packets, each with all of its headroom, and what is known of them so far. */
struct ingress_batch {
	struct flow flows[SHORT_BURST];
	struct pathset_key keys[SHORT_BURST];
	struct rte_mbuf **frames;
	struct port *edge; /* NULL for packets that have been routed already */
	bool has_waited;   /* and so has been through its plan */
	uint64_t ipv6;
	uint64_t to_split;
	uint64_t oversized; /* no path takes these, but one takes `mtus` */
	uint16_t mtus[SHORT_BURST];
	/* Packets are sorted by path, so that each path's headers and counters are touched once. */
	size_t group_count;
	uint64_t grouped; /* once the batch is closed */
	struct path_group {
		const struct pathset *set;
		size_t slot;
		uint64_t members; /* once the batch is closed */
	} groups[SHORT_BURST];
};

static inline void ingress_begin(struct ingress_batch *batch, struct port *edge,
				 struct rte_mbuf **frames)
{
	batch->frames = frames;
	batch->edge = edge;
	batch->has_waited = false;
	batch->ipv6 = batch->to_split = batch->oversized = batch->group_count = 0;
}

/*
 * Most simple packets need no decision: their pin is cached, and their flowlet stays put. Of the
 * `packets`, whose keys are known, this returns those that need steer() after all.
 */
uint64_t steer_as_before(const struct worker *worker, struct ingress_batch *batch,
			 uint64_t packets);

/* For any packet whose key is known. It joins a path, is marked as oversized, or leaves the batch.
 */
void steer(struct worker *worker, struct ingress_batch *batch, size_t i);

/* After this, no packet joins the batch, and the worker may fill another. */
void steer_close(const struct worker *worker, struct ingress_batch *batch);

/* Sends the packets that have joined a path, which are labelled by now. */
void steer_send(struct worker *worker, const struct ingress_batch *batch);
