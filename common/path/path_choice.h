/* Picks a packet's path within its set. */
#pragma once

#include "common/config/match.h"
#include "common/path/buckets.h"

enum bonding {
	BONDING_OFF,
	BONDING_ENDING, /* the bonds that there are return to one path */
	BONDING_ON,
};

/* Unless a rule asks for bonding, only a flow that takes this much of its path is bonded. */
#define BOND_HEAVY_SHARE 0.25F

/* A path keeps its slot for as long as it is in the set. */
struct path_table {
	uint8_t split;
	uint8_t bonding;    /* enum bonding; it changes in place */
	bool pinned;        /* the set is for a group of gateways */
	uint32_t rate_kbps; /* of all its traffic, while bonding is on; likewise */
	uint32_t gap_us;
	uint32_t slot_count;
	uint8_t buckets[BUCKET_COUNT];    /* single buckets may be moved in place */
	uint16_t ends[PATHSET_MAX_PATHS]; /* 0: a free slot */
	struct gateway_list gateways;
};

/* Written by one worker. */
struct path_usage {
	unsigned int last_bucket;
	struct path_counters {
		uint64_t packets, bytes;
	} paths[PATHSET_MAX_PATHS];
	struct flowlet flowlets[BUCKET_COUNT];
};

struct path_packet {
	uint32_t flow_hash;
	uint32_t length;
	uint16_t gateway; /* the node that the path must end at, which some path does; 0 for any */
	bool fragment, later_fragment;
};

/* Weights are for many flows. One alone is better off on the first strand, unless that is busy. */
static inline uint32_t path_weight_for_one(uint32_t weight, unsigned int strand)
{
	return strand == 1 ? 4 * weight : weight;
}

/* The first path that ends at the node, or NO_PATH. */
uint8_t path_slot_to(const struct path_table *table, uint16_t node);

/* The bucket that stands in for `bucket` for flows pinned to the gateway, and its path there. */
unsigned int path_bucket_to(const struct path_table *table, unsigned int bucket, uint16_t gateway,
			    uint8_t *slot);

/* Another path to the same node that works, or else `slot` itself. */
uint8_t path_detour(const struct path_table *table, uint32_t flow_hash, uint8_t slot,
		    bool (*works)(const void *context, uint8_t slot), const void *context);

/* Whether a flow that is on the path in slot `from` may linger there before it goes to `to`. */
static inline bool path_may_linger(const struct path_table *table, uint8_t from, uint8_t to)
{
	return from < table->slot_count && table->ends[from] == table->ends[to];
}

static inline uint8_t path_choose(const struct path_table *table, struct path_usage *usage,
				  struct path_packet packet, uint32_t now_us)
{
	unsigned int bucket = bucket_of_flow(packet.flow_hash);
	struct flowlet *flowlet;
	uint8_t slot;

	if (table->split == SPLIT_PACKET && !packet.fragment)
		bucket = usage->last_bucket = bucket_after(usage->last_bucket);
	slot = LOAD(table->buckets[bucket]);
	if (packet.gateway != 0)
		bucket = path_bucket_to(table, bucket, packet.gateway, &slot);
	if (table->split != SPLIT_FLOWLET)
		return slot;

	flowlet = &usage->flowlets[bucket];
	if (flowlet_stay(flowlet, slot, packet.length, now_us))
		return slot;
	COUNT(flowlet->bytes, packet.length);
	if (!path_may_linger(table, flowlet->path, slot))
		flowlet->path = slot;
	else if (packet.later_fragment)
		return flowlet->path;
	return flowlet_path(flowlet, slot, now_us, table->gap_us);
}
