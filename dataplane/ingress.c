#include "ingress.h"

#include "fib.h"
#include "kernel.h"
#include "pathset.h"
#include "rules.h"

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
	else if (edge->twin != NULL)
		kernel_twin_output(worker, edge, m);
	else
		kernel_output(worker, m);
}

static __rte_always_inline void match_prefixes(struct worker *worker, struct port *edge,
					       struct ingress_batch *batch, bool v4)
{
	for (size_t i = 0, count = batch->count; i < count; i++) {
		void *ip = batch->flows[i].ip;
		uint32_t next_hop = fib_lookup(ip, v4);

		if (unlikely(FIB_KIND(next_hop) != FIB_MESH) ||
		    unlikely(ip_ttl(ip, v4) <= 1 && edge != NULL)) {
			batch->targets[i] = TARGET_NONE;
			batch->sets[i] = NULL;
			not_for_mesh(worker, edge, batch->frames[i]);
			continue;
		}
		batch->targets[i] = FIB_VALUE(next_hop);
		batch->sets[i] = pathset_find(FIB_VALUE(next_hop), batch->rules[i]);
		if (likely(edge != NULL))
			ip_decrement_ttl(ip, v4);
	}
}

static __rte_always_inline void finish_family(struct worker *worker, struct ingress *ingress,
					      bool v4)
{
	struct ingress_batch *batch = &ingress->families[v4];

	if (batch->count == 0)
		return;
	/* The rules come first, because they may read a packet that the next step frees. */
	rules_match(FOLLOW(rule_tables[v4]), batch->flows, batch->count, v4, batch->rules);
	match_prefixes(worker, ingress->edge, batch, v4);
	steer(worker, ingress->edge, batch, v4);
}

static void finish_baseline(struct worker *worker, struct ingress *ingress)
{
	finish_family(worker, ingress, true);
	finish_family(worker, ingress, false);
}

WIDE static void finish_wide(struct worker *worker, struct ingress *ingress)
{
	finish_baseline(worker, ingress);
}

void ingress_finish(struct worker *worker, struct ingress *ingress)
{
	(worker->wide ? finish_wide : finish_baseline)(worker, ingress);
}

void routed_input(struct worker *worker, struct rte_mbuf **burst, unsigned int count)
{
	struct ingress ingress;

	ingress_begin(&ingress, NULL);
	for (unsigned int i = 0; i < count; i++)
		ingress_add(worker, &ingress, burst[i]);
	ingress_finish(worker, &ingress);
}
