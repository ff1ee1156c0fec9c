/*
 * Keeps a TCP connection's round trip fit for bonding, while its set has few large flows.
 *
 * TCP sizes its window by the round trips that it has seen. One that opens on a short, narrow path
 * and then gets a long, wide one starves: BBR does for ten seconds. So a connection opens on the
 * path where a large flow would end up. Its acknowledgements move to the quickest path, since the
 * shorter the round trip, the smaller the window that fills all paths.
 */
#pragma once

#include "dataplane/mesh/push.h"

struct tcp_path_facts {
	double rate_bps;
	uint32_t mean_bytes;
	int64_t preferred_us; /* since its opening, or NEVER */
};

/* These two return the slot that the flow should take in place of its own, or NO_PATH. */

/* For a flow's first packet. */
uint8_t tcp_path_for_syn(const struct worker *worker, const struct pathset *set, uint16_t node,
			 const struct payload_info *info);

/* For a flow that takes the slot `taken`, and has just been weighed. */
uint8_t tcp_path_review(const struct pathset *set, uint8_t taken, const struct payload_info *info,
			struct tcp_path_facts flow);

/*
 * The slot for one bare acknowledgement, which need not keep its order: if it would have to wait in
 * `taken`, one that is about as quick and has no queue.
 */
uint8_t tcp_path_for_ack(const struct pathset *set, uint8_t taken);

static inline bool path_is_usable_strand(const struct pathset *set, uint8_t slot, uint16_t node)
{
	return slot < set->table.slot_count && set->table.ends[slot] == node &&
	       set->paths[slot].works && set->paths[slot].strand != 0;
}
