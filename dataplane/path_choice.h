/* Picks a packet's path within its set. */
#pragma once

#include "adjacency.h"
#include "flow.h"
#include "pathset.h"

/* The bucket to use in place of `bucket`, so that the flow keeps or gets a gateway. */
unsigned int path_pin(struct worker *worker, const struct pathset *set, uint32_t flow_hash,
		      unsigned int bucket, uint8_t *slot);

static inline bool path_first_link_works(const struct path *path)
{
	const struct adjacency *first = adjacency_find(path->first);

	return first != NULL && LOAD(first->state) != LINK_DOWN;
}

/* Another path to the same node whose first link is not down, or else `slot` itself. */
uint8_t path_detour(const struct pathset *set, unsigned int bucket, uint8_t slot);

/* Whether a flow that is on the path in slot `from` may linger there before it goes to `to`. */
static inline bool path_may_linger(const struct pathset *set, uint8_t from, uint8_t to)
{
	return from < set->slot_count && set->paths[from].end == set->paths[to].end;
}

/* `plain` promises a set that splits by flowlet and pins nothing, as most do. */
static __rte_always_inline uint8_t path_choose(struct worker *worker, const struct pathset *set,
					       bool plain, struct pathset_usage *usage,
					       const struct flow *flow, unsigned int length,
					       uint32_t now_us)
{
	unsigned int bucket = bucket_of_flow(flow->hash);
	struct flowlet *flowlet;
	uint8_t slot;

	if (!plain && set->split == SPLIT_PACKET && !(flow->kind & FLOW_FRAGMENT))
		bucket = usage->last_bucket = bucket_after(usage->last_bucket);
	slot = LOAD(set->buckets[bucket]);
	if (!plain && set->pinned)
		bucket = path_pin(worker, set, flow->hash, bucket, &slot);
	if (!plain && set->split != SPLIT_FLOWLET)
		return slot;

	flowlet = &usage->flowlets[bucket];
	flowlet->bytes += length;
	if (unlikely(flowlet->path != slot)) {
		if (!path_may_linger(set, flowlet->path, slot))
			flowlet->path = slot;
		else if (flow->kind & FLOW_LATER_FRAGMENT)
			return flowlet->path;
	}
	return flowlet_path(flowlet, slot, now_us, set->gap_us);
}
