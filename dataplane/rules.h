/*
 * Finds the first policy rule that a flow matches. A few rules are tried one by one, each with a
 * vector compare. More than that go into an ACL, which costs the same however many there are.
 */
#pragma once

#include "flow.h"

#include <smmintrin.h>

#define RULES_FEW 8

/* Every field of a rule is a range of values for each 16 bits of a flow. */
struct rule_ranges {
	__m128i least[3], span[3];
	uint32_t rule;
};

/* The rules that concern one address family. */
struct rule_table {
	struct rte_acl_ctx *acl; /* NULL while they are few */
	unsigned int count;      /* of ranges */
	struct rule_ranges ranges[RULES_FEW];
};

/* For IPv6, then for IPv4. */
extern struct rule_table *rule_tables[2];

/* The flow's vector number `at`, as eight numbers in the CPU's own order. */
static inline __m128i flow_lanes(const struct flow *flow, int at)
{
	return _mm_shuffle_epi8(
		at == 0   ? flow->head
		: at == 1 ? flow->source_v6
			  : flow->destination_v6,
		_mm_setr_epi8(1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14));
}

/* Counted from 1, or 0 for none. For a table with an ACL, rules_classify() has the answer. */
static __rte_always_inline uint32_t rules_try_few(const struct rule_table *table,
						  const struct flow *flow, bool v4)
{
	for (const struct rule_ranges *ranges = table->ranges;
	     ranges < table->ranges + table->count; ranges++) {
		__m128i outside = _mm_setzero_si128();

		for (int at = 0; at < (v4 ? 1 : 3); at++)
			outside |= _mm_subs_epu16(
				_mm_sub_epi16(flow_lanes(flow, at), ranges->least[at]),
				ranges->span[at]);
		if (_mm_testz_si128(outside, outside))
			return ranges->rule;
	}
	return 0;
}

void rules_classify(const struct rule_table *table, const struct flow *flows, uint32_t *rules,
		    unsigned int count);

/* An ACL cannot change while it is read, so this builds new tables and swaps. Main thread only. */
void rules_install(const struct msg_rules *rules);
