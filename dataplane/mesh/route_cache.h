/*
 * Frames come in trains: several in a row from one neighbour, on one route. The first is checked
 * and looked up in full, and the rest need only be compared with it.
 */
#pragma once

#include "dataplane/base/packet.h"

#include <smmintrin.h>

/* How many vectors hold the headers of a route. */
#define TRAIN_VECTORS(hops) \
	howmany(sizeof(struct ethernet) + WIRE_HEADER_SIZE(hops), sizeof(__m128i))

/* The first frame's headers, and which of their bytes the others must share. */
struct train {
	unsigned int header_size; /* with Ethernet's */
	unsigned int frame_max;
	size_t vectors;
	__m128i first[TRAIN_VECTORS(ROUTE_MAX_HOPS)], shared[TRAIN_VECTORS(ROUTE_MAX_HOPS)];
};

static inline __m128i train_load(const void *frame, size_t vector)
{
	return _mm_loadu_si128((const __m128i *)frame + vector);
}

/* `hops_max` is a constant, so that no loop is left. A frame with more hops travels alone. */
static __rte_always_inline void train_begin(struct train *train, const struct ethernet *first,
					    unsigned int frame_max, unsigned int hops_max)
{
	const __m128i positions =
		_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
	const struct wire_header *header = (const void *)(first + 1);

	train->header_size = sizeof(*first) + WIRE_HEADER_SIZE(header->hop_count);
	train->frame_max = header->hop_count <= hops_max ? frame_max : 0;
	train->vectors = TRAIN_VECTORS(hops_max);
	for (size_t i = 0; i < train->vectors; i++) {
		train->first[i] = train_load(first, i);
		train->shared[i] = _mm_cmplt_epi8(
			positions, _mm_set1_epi8((char)(train->header_size - i * sizeof(__m128i))));
	}
	train->shared[0] = _mm_set1_epi8(-1);
	/* Without the traffic class, the flow hash and the length. */
	train->shared[1] = _mm_setr_epi8(-1, 0, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1);
}

static __rte_always_inline bool train_takes(const struct train *train, const struct ethernet *frame,
					    unsigned int length)
{
	const struct wire_header *header = (const void *)(frame + 1);
	__m128i differs = _mm_setzero_si128();

	if (unlikely(length > train->frame_max))
		return false;
	if (unlikely(train->header_size + be16toh(header->payload_length_be) > length))
		return false;
	for (size_t i = 0; i < train->vectors; i++)
		differs |= (train_load(frame, i) ^ train->first[i]) & train->shared[i];
	return likely(_mm_testz_si128(differs, differs));
}
