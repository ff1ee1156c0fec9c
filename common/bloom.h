/*
 * A Bloom filter that counts flows in constant memory.
 *
 * A filter has one writer and takes no lock. Several writers keep a filter each, and the reader
 * ORs them together once the writers have moved on to another.
 */
#pragma once

#include "util.h"

#include <nmmintrin.h>

/* 64 KiB: a standard error under 1% up to two million flows. */
#define BLOOM_WORDS 8192

struct bloom {
	uint64_t words[BLOOM_WORDS];
};

/* Both bits lie in one word, so a packet touches one cache line, and seldom writes to it. */
static inline void bloom_add(struct bloom *bloom, uint32_t flow_hash)
{
	/* Scatters the hashes of a sender, such as a load generator, that merely counts upwards. */
	uint64_t spread = _mm_crc32_u32(0, flow_hash) * UINT64_C(0x9e3779b97f4a7c15);
	uint64_t bits = UINT64_C(1) << (spread >> 32 & 63) | UINT64_C(1) << (spread >> 40 & 63);
	uint64_t *word = &bloom->words[spread >> 51];

	if (__builtin_expect((*word & bits) != bits, 0))
		*word |= bits;
}

void bloom_merge(struct bloom *into, const struct bloom *from);

/* The number of distinct flows in the union of two filters. */
double bloom_count(const struct bloom *a, const struct bloom *b);

/* The number of insertions that leave `zeroes` of `bits` clear, if each sets `bits_each`. */
double bloom_estimate(double zeroes, double bits, double bits_each);
