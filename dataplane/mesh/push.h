/* Pushes a path's headers onto payloads, and hands the frames to the path's first link. */
#pragma once

#include "dataplane/link/output.h"
#include "dataplane/mesh/pathset.h"

#include <smmintrin.h>

/* What the header says of a payload. It is read as one vector, with bytes to spare for its owner.
 */
struct payload_info {
	uint8_t spare[6];
	uint8_t traffic_class, host;
	uint32_t flow_hash;
	uint16_t length;
	uint16_t spare_word;
	void *start; /* after the Ethernet header, with room before it for the path's */
};

_Static_assert(offsetof(struct rte_mbuf, hash.usr) - offsetof(struct rte_mbuf, packet_type) == 12,
	       "the lengths and the tag lie in one vector");

static inline __m128i vector_load(const void *from)
{
	return _mm_loadu_si128(from);
}

static inline void vector_store(void *to, __m128i vector)
{
	_mm_storeu_si128(to, vector);
}

/* Sends the `frames` whose bits are in `members`. Their `infos` lie `stride` bytes apart. */
static __rte_always_inline void mesh_push(struct worker *worker, const struct path *path,
					  struct path_counters *counters, enum payload_type type,
					  struct rte_mbuf *const *frames,
					  const struct payload_info *infos, size_t stride,
					  uint64_t members)
{
	/* From `struct payload_info` to the wire header, and to the mbuf's lengths. */
	const __m128i to_header = _mm_insert_epi8(
		_mm_setr_epi8(-1, -1, -1, 6, -1, -1, -1, -1, 11, 10, 9, 8, 13, 12, -1, -1),
		path->names_hosts ? offsetof(struct payload_info, host) : UINT8_MAX,
		offsetof(struct wire_header, host));
	const __m128i to_lengths =
		_mm_setr_epi8(-1, -1, -1, -1, 12, 13, -1, -1, 12, 13, -1, -1, -1, -1, -1, -1);
	const size_t count = __builtin_popcountll(members), vector = sizeof(__m128i);
	const size_t port = path->port, link = path->link, size = path->header_size;
	const size_t added = sizeof(struct ethernet) + size;
	struct batch *out = batch_reserve(worker, output_of(worker), port, count);
	const __m128i ethernet = path->ethernet_vector, last_hops = path->last_hops;
	const __m128i fixed = path->fixed | _mm_cvtsi32_si128((int)type << 8);
	const __m128i growth =
		_mm_setr_epi32(0, (int)added, (int)added, (int)tag_of(CLASS_DATA, link));
	size_t at = out->count, bytes = count * added;

	do {
		const size_t i = __builtin_ctzll(members);
		const struct payload_info *info = (const void *)((const char *)infos + i * stride);
		const __m128i fields = vector_load(info);
		struct rte_mbuf *m = frames[i];
		uint8_t *pushed = (uint8_t *)info->start - size;

		bytes += info->length;
		m->data_off -= size;
		vector_store(pushed + size - vector, last_hops);
		for (size_t hops = vector; unlikely(hops + vector < size); hops += vector)
			vector_store(pushed + hops, vector_load(path->header + hops));
		vector_store(pushed - sizeof(struct ethernet), ethernet);
		vector_store(pushed, fixed | _mm_shuffle_epi8(fields, to_header));
		vector_store(&m->packet_type,
			     _mm_add_epi32(_mm_shuffle_epi8(fields, to_lengths), growth));
		out->flow_hashes[at] = _mm_extract_epi32(fields, 2);
		out->frames[at++] = m;
		members &= members - 1;
	} while (members != 0);
	batch_commit(output_of(worker), out, link, count, bytes);
	COUNT(counters->packets, count);
	COUNT(counters->bytes, bytes);
}
