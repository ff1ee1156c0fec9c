/*
 * Frames come in trains: several in a row from one neighbour, on one route. The first is checked
 * and looked up in full, and the rest need only be compared with it.
 */
#pragma once

#include "packet.h"

#include <smmintrin.h>

/* Three vectors hold the headers of a route of up to this many hops. */
#define TRAIN_SHORT_HOPS 4

/* The first frame's headers. It must keep its hops for as long as the train lasts. */
struct train {
	unsigned int header_size; /* with Ethernet's */
	unsigned int frame_max;
	__m128i start[2], end, end_mask;
	const void *first;
	size_t last; /* which vector `end` is */
};

static inline __m128i train_load(const void *frame, size_t vector)
{
	return _mm_loadu_si128((const __m128i *)frame + vector);
}

/* `is_short` is a constant, which leaves no loop in train_takes(). */
static __rte_always_inline struct train train_behind(const struct ethernet *first,
						     unsigned int frame_max, bool is_short)
{
	const __m128i positions =
		_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
	const struct wire_header *header = (const void *)(first + 1);
	const unsigned int size = sizeof(*first) + WIRE_HEADER_SIZE(header->hop_count);
	const size_t last = is_short ? 2 : size / sizeof(__m128i);

	return (struct train){
		.header_size = size,
		.frame_max = frame_max,
		.start = {train_load(first, 0), train_load(first, 1)},
		.end = train_load(first, last),
		.end_mask =
			_mm_cmplt_epi8(positions, _mm_set1_epi8((char)(size % sizeof(__m128i)))),
		.first = first,
		.last = last,
	};
}

static __rte_always_inline bool train_takes(const struct train *train, const struct ethernet *frame,
					    unsigned int length)
{
	/* The second vector without the traffic class, the flow hash and the length. */
	const __m128i fixed =
		_mm_setr_epi8(-1, 0, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1);
	const struct wire_header *header = (const void *)(frame + 1);
	__m128i differs;

	if (unlikely(length > train->frame_max))
		return false;
	if (unlikely(train->header_size + be16toh(header->payload_length_be) > length))
		return false;
	differs = (train_load(frame, 0) ^ train->start[0]) |
		  ((train_load(frame, 1) ^ train->start[1]) & fixed) |
		  ((train_load(frame, train->last) ^ train->end) & train->end_mask);
#pragma GCC unroll 4
	for (size_t i = 2; i < train->last; i++)
		differs |= train_load(frame, i) ^ train_load(train->first, i);
	return likely(_mm_testz_si128(differs, differs));
}
