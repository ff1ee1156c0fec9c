/*
 * A cache of one route. Frames tend to come several in a row from one neighbour, on one route. The
 * first is checked and looked up in full, and the rest need only be compared with it.
 */
#pragma once

#include "dataplane/base/packet.h"

#include <smmintrin.h>

/* How many vectors hold the headers of a route. */
#define HEADER_VECTORS(hops) \
	howmany(sizeof(struct ethernet) + WIRE_HEADER_SIZE(hops), sizeof(__m128i))

/* The first frame's headers, and which of their bytes the others must share. */
struct route_cache {
	unsigned int header_size; /* with Ethernet's */
	unsigned int frame_max;
	size_t vectors;
	__m128i first[HEADER_VECTORS(ROUTE_MAX_HOPS)], shared[HEADER_VECTORS(ROUTE_MAX_HOPS)];
};

static inline __m128i frame_vector(const void *frame, size_t vector)
{
	return _mm_loadu_si128((const __m128i *)frame + vector);
}

/* `hops_max` is a constant, so that no loop is left. A longer route is never hit. */
static __rte_always_inline void route_cache_fill(struct route_cache *cache,
						 const struct ethernet *first,
						 unsigned int frame_max, unsigned int hops_max)
{
	const __m128i positions =
		_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
	const struct wire_header *header = (const void *)(first + 1);

	cache->header_size = sizeof(*first) + WIRE_HEADER_SIZE(header->hop_count);
	cache->frame_max = header->hop_count <= hops_max ? frame_max : 0;
	cache->vectors = HEADER_VECTORS(hops_max);
	for (size_t i = 0; i < cache->vectors; i++) {
		cache->first[i] = frame_vector(first, i);
		cache->shared[i] = _mm_cmplt_epi8(
			positions, _mm_set1_epi8((char)(cache->header_size - i * sizeof(__m128i))));
	}
	cache->shared[0] = _mm_set1_epi8(-1);
	/* Without the host, the traffic class, the flow hash and the length. */
	cache->shared[1] = _mm_setr_epi8(0, 0, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1);
}

static __rte_always_inline bool route_cache_hit(const struct route_cache *cache,
						const struct ethernet *frame, unsigned int length)
{
	const struct wire_header *header = (const void *)(frame + 1);
	__m128i differs = _mm_setzero_si128();

	if (unlikely(length > cache->frame_max))
		return false;
	if (unlikely(cache->header_size + be16toh(header->payload_length_be) > length))
		return false;
	for (size_t i = 0; i < cache->vectors; i++)
		differs |= (frame_vector(frame, i) ^ cache->first[i]) & cache->shared[i];
	return likely(_mm_testz_si128(differs, differs));
}
