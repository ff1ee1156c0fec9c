/* Puts a bond's header on IP packets, and gathers them into one push for each path. */
#pragma once

#include "common/wire/bond.h"
#include "dataplane/crypto/seal.h"

struct numbered_batch {
	const struct pathset *set;
	uint8_t slot;
	bool too_long; /* for the path, in any of the frames */
	unsigned int count;
	struct rte_mbuf *frames[SHORT_BURST];
	struct payload_info infos[SHORT_BURST];
};

static inline void numbered_begin(struct numbered_batch *batch, const struct pathset *set,
				  uint8_t slot)
{
	batch->set = set;
	batch->slot = slot;
	batch->too_long = false;
	batch->count = 0;
}

void numbered_flush(struct worker *worker, struct numbered_batch *batch);

/* Takes a frame that is an IP packet behind an Ethernet header, without padding. Of `label` it
 * reads the class, the host and the hash. */
void numbered_add(struct worker *worker, struct numbered_batch *batch, struct rte_mbuf *m,
		  const struct wire_bond *header, const struct payload_info *label);

/* NULL, and counted, if there is no buffer. */
struct rte_mbuf *numbered_copy(struct worker *worker, const struct rte_mbuf *m);

/* As numbered_add(), for a copy of the frame, which stays the caller's. */
void numbered_add_copy(struct worker *worker, struct numbered_batch *batch,
		       const struct rte_mbuf *m, const struct wire_bond *header,
		       const struct payload_info *label);
