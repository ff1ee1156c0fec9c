#include "dataplane/ip/ingress.h"

#include "dataplane/base/cpu.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/fragments.h"
#include "dataplane/ip/mesh_prefixes.h"
#include "dataplane/ip/pending.h"
#include "dataplane/ip/rules.h"
#include "dataplane/ip/too_big.h"
#include "dataplane/port/tap.h"

void ingress_add(struct worker *worker, struct ingress *ingress, struct rte_mbuf *m)
{
	const bool v4 = packet_ethernet(m)->type_be == ip_ethertype_be(true);
	unsigned int length =
		ip_length(packet_network(m), v4, m->data_len - sizeof(struct ethernet));
	struct ingress_batch *batch = &ingress->families[v4];

	if (length == 0) {
		worker_drop(worker, m, DROP_bad_ip);
		return;
	}
	packet_make_room(m, RTE_PKTMBUF_HEADROOM);
	flow_parse(worker, &batch->flows[batch->count], packet_network(m), length);
	batch->frames[batch->count++] = m;
}

RARE static void not_for_mesh(struct worker *worker, struct port *edge, struct rte_mbuf *m)
{
	if (edge == NULL)
		worker_drop(worker, m, DROP_no_route);
	else
		tap_write(worker, edge->twin != NULL ? edge->twin : tap_host(), m);
}

static __rte_always_inline void match_prefixes(const struct flow *flows, size_t count, bool v4,
					       uint32_t *next_hops)
{
	uint8_t addresses[SHORT_BURST][IPV6_ADDRESS_SIZE];

	for (size_t i = 0; i < count; i++) {
		const struct rte_ipv6_hdr *header6 = flows[i].ip;

		if (v4)
			next_hops[i] = fib_lookup_v4(flows[i].destination_v4_be);
		else
			memcpy(addresses[i], IPV6_BYTES(header6->dst_addr), sizeof(addresses[i]));
	}
	if (!v4)
		fib_lookup_many_v6(addresses, count, next_hops);
}

/* The kernel has chosen the mesh for these, though its main table may say otherwise. */
RARE static void match_mesh_prefixes(const struct flow *flows, size_t count, bool v4,
				     uint32_t *next_hops)
{
	for (size_t i = 0; i < count; i++) {
		const struct rte_ipv6_hdr *header6 = flows[i].ip;
		const uint32_t target =
			mesh_prefix_target(v4 ? (const void *)&flows[i].destination_v4_be
					      : IPV6_BYTES(header6->dst_addr),
					   v4);

		next_hops[i] = target != TARGET_NONE ? FIB_MESH | target : FIB_NONE;
	}
}

static __rte_always_inline void finish_family(struct worker *worker, struct ingress *ingress,
					      bool v4)
{
	struct ingress_batch *batch = &ingress->families[v4];
	const struct flow *flows = batch->flows;
	struct port *edge = ingress->edge;
	const size_t count = batch->count;
	uint32_t next_hops[SHORT_BURST];

	batch->oversized = 0;
	if (count == 0)
		return;
	if (likely(edge != NULL))
		match_prefixes(flows, count, v4, next_hops);
	else
		match_mesh_prefixes(flows, count, v4, next_hops);
	rules_match(FOLLOW(rule_tables[v4]), flows, count, v4, batch->rules);
	for (size_t i = 0; i < count; i++) {
		const uint32_t target = next_hops[i] - FIB_MESH;
		void *ip = flows[i].ip;

		if (unlikely(target >= TARGET_COUNT) ||
		    unlikely(ip_ttl(ip, v4) <= 1 && edge != NULL)) {
			batch->targets[i] = TARGET_NONE;
			batch->sets[i] = NULL;
			not_for_mesh(worker, edge, batch->frames[i]);
			continue;
		}
		batch->targets[i] = target;
		batch->sets[i] = pathset_find(target, batch->rules[i]);
		if (likely(edge != NULL))
			ip_decrement_ttl(ip, v4);
	}
	steer(worker, batch, v4);
}

static void finish_baseline(struct worker *worker, struct ingress *ingress)
{
	finish_family(worker, ingress, true);
	finish_family(worker, ingress, false);
}

AVX2_COPY static void finish_avx2(struct worker *worker, struct ingress *ingress)
{
	finish_baseline(worker, ingress);
}

/* The fragments take the same way once more, and are not fragmented again. */
RARE static void send_oversized(struct worker *worker, struct port *edge, struct rte_mbuf *m,
				unsigned int mtu)
{
	struct rte_mbuf *pieces[FRAGMENTS_MAX];
	unsigned int count = too_big(worker, edge, m, mtu, pieces);
	struct ingress again;
	const struct ingress_batch *batch = &again.families[true];

	ingress_begin(&again, NULL);
	for (unsigned int i = 0; i < count; i++)
		ingress_add(worker, &again, pieces[i]);
	finish_baseline(worker, &again);
	for (uint64_t left = batch->oversized; left != 0; left &= left - 1)
		worker_drop(worker, batch->frames[__builtin_ctzll(left)], DROP_too_big);
}

void ingress_finish(struct worker *worker, struct ingress *ingress)
{
	FOR_CPU(worker, finish)(worker, ingress);
	for (int v4 = 0; v4 <= 1; v4++) {
		const struct ingress_batch *batch = &ingress->families[v4];

		for (uint64_t left = batch->oversized; left != 0; left &= left - 1)
			send_oversized(worker, ingress->edge, batch->frames[__builtin_ctzll(left)],
				       batch->sets[__builtin_ctzll(left)]->mtu);
	}
}

void ingress_routed(struct worker *worker, struct rte_mbuf **packets, unsigned int count)
{
	struct ingress ingress;

	for (unsigned int first = 0; first < count; first += SHORT_BURST) {
		ingress_begin(&ingress, NULL);
		for (unsigned int i = first; i < MIN(count, first + SHORT_BURST); i++)
			ingress_add(worker, &ingress, packets[i]);
		ingress_finish(worker, &ingress);
	}
}

int64_t ingress_resume(struct worker *worker)
{
	struct rte_mbuf *ready[PENDING_MAX];

	ingress_routed(worker, ready, pending_take_ready(worker, ready));
	ingress_routed(worker, ready, fragments_take_ready(worker, ready));
	return MIN(pending_deadline(worker), fragments_deadline(worker));
}
