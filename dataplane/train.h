/*
 * Frames come in trains: several in a row from one neighbour, on one route. The first is checked
 * and looked up in full, and the rest need only be compared with it.
 */
#pragma once

#include "stages.h"

#include <smmintrin.h>

#define TRAIN_VECTORS_MAX \
	howmany(sizeof(struct ethernet) + WIRE_HEADER_SIZE(UINT8_MAX), sizeof(__m128i))

struct train {
	unsigned int count;
	unsigned int later_bytes; /* of the frames after the first */
};

/* The first frame's headers. Three vectors hold a route of up to four hops. */
struct train_pattern {
	unsigned int header_size;
	unsigned int frame_max;
	size_t last;
	__m128i start[2], end, end_mask;
	const __m128i *middle;
};

static inline __m128i train_load(const void *frame, size_t vector)
{
	return _mm_loadu_si128((const __m128i *)frame + vector);
}

static inline struct train_pattern train_pattern_of(const struct rte_mbuf *first,
						    unsigned int frame_max,
						    __m128i middle[TRAIN_VECTORS_MAX])
{
	const __m128i positions =
		_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
	const struct wire_header *header = packet_network(first);
	const void *frame = packet_ethernet(first);
	unsigned int size = sizeof(struct ethernet) + WIRE_HEADER_SIZE(header->hop_count);
	size_t last = size / sizeof(__m128i);

	for (size_t i = 2; i < last; i++)
		middle[i] = train_load(frame, i);
	return (struct train_pattern){
		.header_size = size,
		.frame_max = frame_max,
		.last = last,
		.start = {train_load(frame, 0), train_load(frame, 1)},
		.end = train_load(frame, last),
		.end_mask =
			_mm_cmplt_epi8(positions, _mm_set1_epi8((char)(size % sizeof(__m128i)))),
		.middle = middle,
	};
}

static __rte_always_inline bool train_follows(const struct train_pattern *pattern,
					      const struct rte_mbuf *m, size_t last)
{
	/* The second vector without the traffic class, the flow hash and the length. */
	const __m128i fixed =
		_mm_setr_epi8(-1, 0, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1);
	const struct wire_header *header = packet_network(m);
	const void *frame = packet_ethernet(m);
	__m128i differs = (train_load(frame, 0) ^ pattern->start[0]) |
			  ((train_load(frame, 1) ^ pattern->start[1]) & fixed) |
			  ((train_load(frame, last) ^ pattern->end) & pattern->end_mask);

	for (size_t i = 2; i < last; i++)
		differs |= train_load(frame, i) ^ pattern->middle[i];
	return _mm_testz_si128(differs, differs) && m->pkt_len <= pattern->frame_max &&
	       pattern->header_size + be16toh(header->payload_length_be) <= m->data_len;
}

static __rte_always_inline struct train train_relay_with(struct worker *worker,
							 const struct adjacency *next,
							 const struct train_pattern *pattern,
							 size_t last, struct rte_mbuf **frames,
							 unsigned int most)
{
	const struct wire_header *first = packet_network(frames[0]);
	const uint8_t pointer = first->hop_pointer + 1;
	const uint16_t link = next->index;
	/* The new addresses, and what every frame of the train has after its own. */
	const __m128i start =
		_mm_blend_epi16(train_load(&next->ethernet, 0), pattern->start[0], 0xc0);
	unsigned int count = 0, bytes = 0, first_bytes = frames[0]->data_len;
	uint32_t flow_hashes[BURST];

	do {
		struct rte_mbuf *m = frames[count];
		struct wire_header *header = packet_network(m);

		flow_hashes[count] = be32toh(header->flow_hash_be);
		bytes += m->data_len;
		_mm_storeu_si128((__m128i *)((struct ethernet *)header - 1), start);
		header->hop_pointer = pointer;
		packet_tag(m, CLASS_DATA, link);
	} while (++count < most && train_follows(pattern, frames[count], last));
	output_mesh(worker, next, (struct mesh_burst){count, bytes, frames, flow_hashes});
	return (struct train){count, bytes - first_bytes};
}

/* Sends frames[0] on, and those of its train. */
static inline struct train train_relay(struct worker *worker, const struct adjacency *next,
				       struct rte_mbuf **frames, unsigned int most)
{
	__m128i middle[TRAIN_VECTORS_MAX];
	struct train_pattern pattern = train_pattern_of(frames[0], LOAD(next->frame_max), middle);

	/* Short routes get a loop of their own, with no loop inside it. */
	return pattern.last == 2
		       ? train_relay_with(worker, next, &pattern, 2, frames, most)
		       : train_relay_with(worker, next, &pattern, pattern.last, frames, most);
}

/* Hands frames[0], and those of its train, to egress. */
static inline struct train train_deliver(struct worker *worker, struct rte_mbuf **frames,
					 unsigned int most)
{
	__m128i middle[TRAIN_VECTORS_MAX];
	struct train_pattern pattern = train_pattern_of(frames[0], FRAME_MAX, middle);
	struct train train = {.count = 1};

	while (train.count < most && train_follows(&pattern, frames[train.count], pattern.last))
		train.later_bytes += frames[train.count++]->data_len;
	egress(worker, frames, train.count);
	return train;
}
