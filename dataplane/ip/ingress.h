/*
 * IP packets into the mesh: parse each, match its prefix and its rule, pick a path, push a header.
 *
 * Each step is a short loop over many packets, so that the CPU overlaps their memory accesses.
 */
#pragma once

#include "dataplane/ip/flow.h"
#include "dataplane/stages.h"

/* Packets of one family, each with all of its headroom, and what is known of them so far. */
struct ingress_batch {
	size_t count;
	struct rte_mbuf *frames[SHORT_BURST];
	struct flow flows[SHORT_BURST];
	uint32_t targets[SHORT_BURST]; /* TARGET_NONE: the packet has left the batch */
	uint32_t rules[SHORT_BURST];
	const struct pathset *sets[SHORT_BURST];
	uint64_t oversized; /* a bit for each packet that exceeds its set's MTU */
};

struct ingress {
	struct port *edge;                /* NULL for packets that have been routed already */
	struct ingress_batch families[2]; /* IPv6, then IPv4 */
};

static inline void ingress_begin(struct ingress *ingress, struct port *edge)
{
	ingress->edge = edge;
	ingress->families[false].count = ingress->families[true].count = 0;
}

/* Takes a frame with the EtherType of IPv4 or IPv6. Up to SHORT_BURST may be added. */
void ingress_add(struct worker *worker, struct ingress *ingress, struct rte_mbuf *m);

void ingress_finish(struct worker *worker, struct ingress *ingress);

/* The last two steps, for a batch whose sets are known. */
void steer(struct worker *worker, struct port *edge, struct ingress_batch *batch, bool v4);
