/* Picks each packet's path from its set, and sends it on that path. */
#pragma once

#include "dataplane/ip/flow.h"
#include "dataplane/mesh/pathset.h"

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

/* Takes all of the batch's packets but those that it marks as oversized. */
void steer(struct worker *worker, struct ingress_batch *batch, bool v4);
