/*
 * A Bloom filter that counts flows in constant memory. A flow sets one bit (linear counting). More
 * hashes would improve a test of membership, which nothing makes, but fill the filter sooner and
 * cost a write each.
 *
 * A filter has one writer and takes no lock. Several writers keep a filter each, and the reader
 * ORs them together once the writers have moved on to another.
 */
#pragma once

#include "common/base/util.h"

/* 32 KiB: a standard error of 0.3% at a million flows, and 1.2% at two million. */
#define BLOOM_INDEX_BITS 18
#define BLOOM_BITS (1U << BLOOM_INDEX_BITS)
#define BLOOM_WORDS (BLOOM_BITS / 32)

/* Writers move to a new filter this often, and a count covers the last two. */
#define BLOOM_EPOCH_US (250 * MSEC)

#define BLOOM_GROUP 8

struct bloom {
	uint32_t words[BLOOM_WORDS];
};

/* Scatters the hashes of a sender, such as a load generator, that merely counts upwards. */
static inline uint32_t bloom_index(uint32_t flow_hash)
{
	uint32_t mixed = flow_hash * 0x85ebca6bU;

	return (mixed ^ mixed >> 15) * 0x9e3779b1U >> (32 - BLOOM_INDEX_BITS);
}

static inline void bloom_add(struct bloom *bloom, uint32_t flow_hash)
{
	uint32_t index = bloom_index(flow_hash);

	bloom->words[index / 32] |= 1U << index % 32;
}

/* The same for many flows, which are hashed a vector at a time. */
static inline void bloom_add_many(struct bloom *bloom, const uint32_t *flow_hashes, size_t count)
{
	for (; count >= BLOOM_GROUP; count -= BLOOM_GROUP, flow_hashes += BLOOM_GROUP) {
		uint32_t words[BLOOM_GROUP], bits[BLOOM_GROUP];

		for (size_t i = 0; i < BLOOM_GROUP; i++) {
			words[i] = bloom_index(flow_hashes[i]) / 32;
			bits[i] = 1U << bloom_index(flow_hashes[i]) % 32;
		}
		IN_MEMORY(words);
		IN_MEMORY(bits);
		for (size_t i = 0; i < BLOOM_GROUP; i++)
			bloom->words[words[i]] |= bits[i];
	}
	while (count > 0)
		bloom_add(bloom, flow_hashes[--count]);
}

void bloom_merge(struct bloom *into, const struct bloom *from);

/* The number of distinct flows in the union of two filters. */
double bloom_count(const struct bloom *a, const struct bloom *b);
