/* Weighted choice among paths: flow hash to bucket, bucket to path. */
#pragma once

#include "common/base/counter.h"
#include "common/config/limits.h"
#include "common/config/split.h"

#define BUCKET_BITS 10
#define BUCKET_COUNT (1U << BUCKET_BITS)
#define NO_PATH UINT8_MAX

/* A flow that never pauses moves after this long, at the price of a little reordering. */
#define FLOWLET_MAX_WAIT_US 100000

/* One worker's memory of one bucket. Times are the low 32 bits of the clock. */
struct flowlet {
	uint32_t last_us;
	uint32_t settled_us; /* when the bucket was last on the path that it should be on */
	uint32_t bytes;
	uint8_t path;
};

static inline unsigned int bucket_of_flow(uint32_t flow_hash)
{
	return flow_hash >> (32 - BUCKET_BITS);
}

/* A stride near the golden section visits every bucket and interleaves the paths evenly. */
static inline unsigned int bucket_after(unsigned int bucket)
{
	return (bucket + 633) % BUCKET_COUNT;
}

/* Notes a packet, and returns true, if its bucket is on the path that it should be on. */
static inline bool flowlet_stay(struct flowlet *flowlet, uint8_t wanted, uint32_t bytes,
				uint32_t now_us)
{
	if (__builtin_expect(flowlet->path != wanted, 0))
		return false;
	COUNT(flowlet->bytes, bytes);
	flowlet->last_us = flowlet->settled_us = now_us;
	return true;
}

/* The path for the bucket's next packet: `wanted`, once moving there will not overtake. */
static inline uint8_t flowlet_path(struct flowlet *flowlet, uint8_t wanted, uint32_t now_us,
				   uint32_t gap_us)
{
	if (flowlet->path == wanted || now_us - flowlet->last_us > gap_us ||
	    now_us - flowlet->settled_us > FLOWLET_MAX_WAIT_US + gap_us) {
		flowlet->path = wanted;
		flowlet->settled_us = now_us;
	}
	flowlet->last_us = now_us;
	return flowlet->path;
}

/*
 * Shares the buckets out by weight, moving as few as possible, and those marked in `busy` (which
 * may be NULL) last. A bucket may hold NO_PATH at first. At least one weight is positive.
 */
void buckets_assign(uint8_t buckets[BUCKET_COUNT], const uint32_t *weights, unsigned int paths,
		    const bool *busy);

/*
 * Hashing spreads a few large flows badly. This moves busy buckets, between paths of one `group`,
 * until their numbers follow the weights too. A lone flow ends on the heaviest path.
 */
void buckets_level(uint8_t buckets[BUCKET_COUNT], const uint32_t *weights, const uint16_t *group,
		   unsigned int paths, const bool busy[BUCKET_COUNT]);
