/*
 * Finds the first policy rule that a flow matches.
 *
 * A flow is read as lanes of 16 bits, and a rule is a range of values for each lane. A few rules
 * are tried one by one, each with a vector compare. For more, each lane's value looks up the set of
 * rules that allow it, and the answer is the first rule in all the sets. That costs the same
 * however many rules there are.
 */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/dpdk_compat.h"
#include "dataplane/ip/flow.h"

#include <smmintrin.h>

#define RULES_FEW 4

#define FLOW_VECTORS 3
#define VECTOR_LANES 8

union lanes {
	__m128i vectors[FLOW_VECTORS];
	uint16_t values[FLOW_VECTORS * VECTOR_LANES];
};

struct rule_ranges {
	union lanes least, span;
	uint32_t rule;
};

/* Bit 0 is rule 1. The last bit is in every set, and stands for the default. */
union rule_set {
	__m128i halves[2];
	uint8_t bytes[(RULES_MAX + 1) / 8];
};

/* The rules' bounds cut a lane's values into intervals, each with one set. */
struct rule_lane {
	uint16_t set_offsets[UINT16_MAX + 1]; /* in bytes, by value */
	union rule_set sets[2 * RULES_MAX + 1];
};

/* The rules that concern one address family. */
struct rule_table {
	unsigned int count;
	/* While they are few, these are followed by one that matches anything. */
	struct rule_ranges ranges[RULES_FEW + 1];
	/* The bits of each lane that tell intervals apart. Leaving out the rest saves cache. */
	union lanes significant;
	struct rule_lane lanes[];
};

/* For IPv6, then for IPv4. */
extern struct rule_table *rule_tables[2];

static inline int flow_vectors(bool v4)
{
	return v4 ? 1 : FLOW_VECTORS;
}

static inline __m128i lanes_from_network(__m128i vector)
{
	return _mm_shuffle_epi8(
		vector, _mm_setr_epi8(1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14));
}

/* The flow's head, its IPv6 source or its IPv6 destination, as eight numbers. */
static inline __m128i flow_lanes(const struct flow *flow, int at)
{
	const struct rte_ipv6_hdr *ip = flow->ip;

	return lanes_from_network(
		at == 0 ? flow->head
			: _mm_loadu_si128((const void *)(at == 1 ? IPV6_BYTES(ip->src_addr)
								 : IPV6_BYTES(ip->dst_addr))));
}

static __rte_always_inline uint32_t rules_try_each(const struct rule_table *table,
						   const struct flow *flow, bool v4)
{
	for (const struct rule_ranges *ranges = table->ranges;; ranges++) {
		__m128i outside = _mm_setzero_si128();

		for (int at = 0; at < flow_vectors(v4); at++)
			outside |= _mm_subs_epu16(
				_mm_sub_epi16(flow_lanes(flow, at), ranges->least.vectors[at]),
				ranges->span.vectors[at]);
		if (_mm_testz_si128(outside, outside))
			return ranges->rule;
	}
}

static __rte_always_inline union rule_set rules_intersect(const struct rule_table *table,
							  const struct flow *flow, bool v4)
{
	__m128i low = _mm_set1_epi8(-1), high = low;
	union lanes lanes;

	for (int at = 0; at < flow_vectors(v4); at++)
		lanes.vectors[at] = flow_lanes(flow, at) & table->significant.vectors[at];
	IN_MEMORY(lanes);
#pragma GCC unroll 24
	for (int i = 0; i < flow_vectors(v4) * VECTOR_LANES; i++) {
		const struct rule_lane *lane = &table->lanes[i];
		const union rule_set *set =
			RTE_PTR_ADD(lane->sets, lane->set_offsets[lanes.values[i]]);

		low &= set->halves[0];
		high &= set->halves[1];
	}
	return (union rule_set){{low, high}};
}

static inline uint32_t nonzero_bytes(__m128i vector)
{
	return _mm_movemask_epi8(_mm_cmpeq_epi8(vector, _mm_setzero_si128())) ^ UINT16_MAX;
}

static inline uint32_t rule_set_first(const union rule_set *set)
{
	unsigned int byte =
		__builtin_ctz(nonzero_bytes(set->halves[0]) | nonzero_bytes(set->halves[1]) << 16);

	return (8 * byte + __builtin_ctz(set->bytes[byte]) + 1) % (RULES_MAX + 1);
}

/* Rules are counted from 1, and 0 is none. */
static __rte_always_inline uint32_t rules_match(const struct rule_table *table,
						const struct flow *flow, bool v4)
{
	union rule_set set;

	if (table->count == 0)
		return 0;
	if (likely(table->count <= RULES_FEW))
		return rules_try_each(table, flow, v4);
	set = rules_intersect(table, flow, v4);
	return rule_set_first(&set);
}

/* The caller frees the table. */
struct rule_table *rules_compile(const struct msg_rules *rules, bool v4);

/* Builds new tables and swaps them in. Main thread only. */
/* Returns whether they differ from the last. */
bool rules_install(const struct msg_rules *rules);
