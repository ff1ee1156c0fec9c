/* Picks a packet's path within its set. */
#pragma once

#include "adjacency.h"
#include "flow.h"
#include "pathset.h"

/* The bucket to use in place of `bucket`, so that the flow keeps or gets a gateway. */
unsigned int path_pin(struct worker *worker, const struct pathset *set, uint32_t flow_hash,
		      unsigned int bucket, uint8_t *slot);

/* Another path to the same node whose first link is not down, or else `slot` itself. */
uint8_t path_detour(const struct pathset *set, unsigned int bucket, uint8_t slot);

/* Whether a flow that is on the path in slot `from` may linger there before it goes to `to`. */
static inline bool path_may_linger(const struct pathset *set, uint8_t from, uint8_t to)
{
	return from < set->slot_count && set->paths[from].end == set->paths[to].end;
}

static inline uint8_t path_choose(struct worker *worker, const struct pathset *set,
				  struct pathset_usage *usage, const struct flow *flow,
				  unsigned int length)
{
	unsigned int bucket = bucket_of_flow(flow->hash);
	struct flowlet *flowlet;
	uint8_t slot;

	if (unlikely(set->split == SPLIT_PACKET) && !flow->fragment)
		bucket = usage->last_bucket = bucket_after(usage->last_bucket);
	slot = LOAD(set->buckets[bucket]);
	if (unlikely(set->pinned))
		bucket = path_pin(worker, set, flow->hash, bucket, &slot);
	if (set->split != SPLIT_FLOWLET)
		return slot;

	flowlet = &usage->flowlets[bucket];
	flowlet->bytes += length;
	if (unlikely(flowlet->path != slot)) {
		if (!path_may_linger(set, flowlet->path, slot))
			flowlet->path = slot;
		else if (flow->later_fragment)
			return flowlet->path;
	}
	return flowlet_path(flowlet, slot, (uint32_t)worker->now_us, set->gap_us);
}
