#include "dataplane/ip/label.h"

#include "common/wire/label.h"
#include "dataplane/base/cpu.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/mesh_prefixes.h"
#include "dataplane/mesh/push.h"
#include "dataplane/subscriber/hosts.h"
#include "dataplane/subscriber/subscribers.h"

#include <sodium.h>

/* An IPv6 address's halves, as they lie in memory. An IPv4 address is the top of the first. */
struct end {
	uint64_t network, host;
};

/* Odd and secret, for multiply-shift hashing. The hosts of one /24 then never collide. */
static struct multipliers {
	uint64_t subscriber, network, host, far_end;
} multipliers;

void label_init(void)
{
	uint64_t drawn[4];

	randombytes_buf(drawn, sizeof(drawn));
	multipliers = (struct multipliers){drawn[0] | 1, drawn[1] | 1, drawn[2] | 1, drawn[3] | 1};
}

static __rte_always_inline struct end end_at(const void *address, bool v4)
{
	struct end end;

	if (v4)
		return (struct end){(uint64_t)word_at(address) << 32};
	memcpy(&end, address, sizeof(end));
	return end;
}

/* Takes the top bits of both. */
static __rte_always_inline void write_label(struct flow *flow, uint64_t subscriber, uint64_t host)
{
	flow->hash = (flow->hash & LABEL_FLOW_MASK) | ((subscriber >> 32) & ~LABEL_FLOW_MASK);
	flow->host = MAX(host >> 56, 1);
}

/*
 * A server at a site is one subscriber, whose customers should share fairly too. So the far end
 * counts as part of the host, unless that would let a host with many far ends crowd out the others.
 */
static __rte_always_inline void label(struct flow *flow, uint32_t target, bool v4, bool is_plain)
{
	const bool from_uplink = !is_plain && mesh_prefix_is_uplink(ip_source(flow->ip, v4), v4);
	const void *address = (from_uplink ? ip_destination : ip_source)(flow->ip, v4);
	const struct subscriber *listed = is_plain ? NULL : subscriber_find(address, v4);
	const struct end near = end_at(address, v4);
	const struct end far = end_at((from_uplink ? ip_source : ip_destination)(flow->ip, v4), v4);
	const bool has_one_host = v4 && listed == NULL;
	const bool stays_in_mesh =
		!from_uplink &&
		(FIB_MESH | target) != LOAD(*(v4 ? &fib.default_v4 : &fib.default_v6));

	write_label(flow,
		    (listed != NULL ? LOAD(listed->id) : near.network) * multipliers.subscriber,
		    (has_one_host ? 0 : near.network * multipliers.network) +
			    near.host * multipliers.host +
			    (has_one_host || stays_in_mesh
				     ? (far.network + far.host) * multipliers.far_end
				     : 0));
}

/*
 * The same for IPv4 at a plain node, which has neither an uplink nor a list. One multiplication
 * takes both addresses, and the products go into the vector that mesh_push() will read.
 */
static void label_v4_baseline(struct flow *flows, size_t count)
{
	const __m128i by =
		_mm_setr_epi32((int)multipliers.subscriber, (int)multipliers.far_end, 0, 0);
	const __m128i to_info =
		_mm_setr_epi8(-1, -1, -1, -1, -1, -1, -1, 7, 0, 1, 2, 3, -1, -1, -1, -1);
	const __m128i kept = _mm_setr_epi32(-1, 0xffffff, LABEL_FLOW_MASK, -1);
	const __m128i least = _mm_setr_epi32(0, 1 << 24, 0, 0);

#pragma GCC unroll 8
	for (struct flow *flow = flows; flow < flows + count; flow++) {
		const __m128i products = _mm_shuffle_epi8(_mm_mullo_epi32(flow->head, by), to_info);
		void *info = RTE_PTR_ADD(flow, FLOW_INFO_AT);

		vector_store(info,
			     _mm_max_epu8((vector_load(info) & kept) | (products & ~kept), least));
	}
}

AVX2_COPY static void label_v4_avx2(struct flow *flows, size_t count)
{
	label_v4_baseline(flows, count);
}

static void sample(struct worker *worker, const struct ingress_batch *batch, uint64_t packets)
{
	const int i = hosts_pick(worker, ENTERING, 64 - __builtin_clzll(packets));
	const struct flow *flow;
	bool v4;

	if (i < 0)
		return;
	flow = &batch->flows[i];
	v4 = !(batch->ipv6 >> i & 1);
	if (!(packets >> i & 1))
		hosts_pass_over(worker, ENTERING);
	else
		hosts_sample(worker, ENTERING, flow->ip, flow->length,
			     mesh_prefix_is_uplink(ip_source(flow->ip, v4), v4));
}

void label_packets(struct worker *worker, struct ingress_batch *batch)
{
	const bool is_plain = !LOAD(mesh_has_uplink[true]) && !LOAD(mesh_has_uplink[false]) &&
			      !subscribers_exist();
	uint64_t packets = batch->grouped;

	if (packets == 0)
		return;
	sample(worker, batch, packets);
	/* It takes those between them too, which does no harm. */
	if (is_plain)
		FOR_CPU(worker, label_v4)(batch->flows, 64 - __builtin_clzll(packets));
	for (packets &= is_plain ? batch->ipv6 : UINT64_MAX; packets != 0; packets &= packets - 1) {
		const size_t i = __builtin_ctzll(packets);

		if (is_plain)
			label(&batch->flows[i], batch->keys[i].target, false, true);
		else
			label(&batch->flows[i], batch->keys[i].target, !(batch->ipv6 >> i & 1),
			      false);
	}
}
