#include "dataplane/ip/ingress.h"

#include "dataplane/base/cpu.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/fragments.h"
#include "dataplane/ip/icmp.h"
#include "dataplane/ip/label.h"
#include "dataplane/ip/mesh_prefixes.h"
#include "dataplane/ip/pending.h"
#include "dataplane/ip/rules.h"
#include "dataplane/port/tap_io.h"
#include "dataplane/subscriber/plans.h"

RARE static void not_for_mesh(struct worker *worker, struct port *edge, struct rte_mbuf *m)
{
	if (edge == NULL)
		unreachable(worker, m, DROP_no_route);
	else
		tap_write(worker, edge->twin != NULL ? edge->twin : tap_host(), m);
}

/* The kernel has chosen the mesh for the packet, though its main table may say otherwise. */
static uint32_t routed_next_hop(const struct flow *flow, bool v4)
{
	const uint32_t target = mesh_prefix_target(ip_destination(flow->ip, v4), v4);

	return target != TARGET_NONE ? FIB_MESH | target : FIB_NONE;
}

static __rte_always_inline void add(struct worker *worker, struct ingress_batch *batch, size_t i,
				    bool v4)
{
	struct rte_mbuf *m = batch->frames[i];
	const unsigned int length =
		ip_length(packet_network(m), v4, m->data_len - sizeof(struct ethernet));
	const bool is_routed = batch->edge == NULL;
	struct flow *flow = &batch->flows[i];
	uint32_t target;

	if (length == 0) {
		worker_drop(worker, m, DROP_bad_ip);
		return;
	}
	packet_make_room(m, RTE_PKTMBUF_HEADROOM);
	flow_parse(worker, flow, packet_network(m), length);
	target = (is_routed ? routed_next_hop(flow, v4) : fib_lookup(flow->ip, v4)) - FIB_MESH;
	if (target >= TARGET_COUNT || (!is_routed && ip_ttl(flow->ip, v4) <= 1)) {
		not_for_mesh(worker, batch->edge, m);
		return;
	}
	if (!is_routed)
		ip_decrement_ttl(flow->ip, v4);
	if (unlikely(subscribers_exist()) && !batch->has_waited &&
	    !plans_admit(worker, UP, (struct plan_packet){m, flow->ip, length, flow->hash}))
		return;
	batch->ipv6 |= (uint64_t)!v4 << i;
	batch->keys[i] =
		(struct pathset_key){target, rules_match(LOAD_ACQUIRE(rule_tables[v4]), flow, v4)};
	steer(worker, batch, i);
}

void ingress_add(struct worker *worker, struct ingress_batch *batch, size_t i)
{
	if (packet_ethernet(batch->frames[i])->type_be == ip_ethertype_be(true))
		add(worker, batch, i, true);
	else
		add(worker, batch, i, false);
}

static void fill_and_close(struct worker *worker, struct ingress_batch *batch,
			   struct rte_mbuf **routed, size_t count)
{
	ingress_begin(batch, NULL, routed);
	batch->has_waited = true;
	for (size_t i = 0; i < count; i++)
		ingress_add(worker, batch, i);
	steer_close(worker, batch);
}

/* The fragments take the same way once more, and are not fragmented again. */
RARE static void send_oversized(struct worker *worker, const struct ingress_batch *batch, size_t i)
{
	struct rte_mbuf *pieces[FRAGMENTS_MAX];
	struct ingress_batch again;

	fill_and_close(worker, &again, pieces,
		       too_big(worker, batch->edge, batch->frames[i], batch->mtus[i], pieces));
	label_packets(worker, &again);
	steer_send(worker, &again);
	for (uint64_t left = again.oversized; left != 0; left &= left - 1)
		worker_drop(worker, pieces[__builtin_ctzll(left)], DROP_too_big);
}

static void send_all(struct worker *worker, struct ingress_batch *batch)
{
	label_packets(worker, batch);
	steer_send(worker, batch);
	for (uint64_t left = batch->oversized; left != 0; left &= left - 1)
		send_oversized(worker, batch, __builtin_ctzll(left));
}

static void send_waiting(struct worker *worker, struct rte_mbuf **packets, size_t count)
{
	struct ingress_batch batch;

	for (size_t first = 0; first < count; first += SHORT_BURST) {
		fill_and_close(worker, &batch, packets + first, MIN(count - first, SHORT_BURST));
		send_all(worker, &batch);
	}
}

void ingress_finish(struct worker *worker, struct ingress_batch *batch)
{
	steer_close(worker, batch);
	/* A set may have appeared just now, and its waiting packets must go first. */
	if (unlikely(pending_may_proceed(worker)))
		ingress_resume(worker);
	send_all(worker, batch);
}

void ingress_routed(struct worker *worker, struct rte_mbuf **packets, unsigned int count)
{
	struct ingress_batch batch;

	ingress_begin(&batch, NULL, packets);
	for (size_t i = 0; i < count; i++)
		ingress_add(worker, &batch, i);
	ingress_finish(worker, &batch);
}

int64_t ingress_resume(struct worker *worker)
{
	struct rte_mbuf *ready[PENDING_MAX];

	send_waiting(worker, ready, pending_take_ready(worker, ready));
	send_waiting(worker, ready, fragments_take_ready(worker, ready));
	while (unlikely(plans_deadline(worker, UP) <= worker->now_us))
		send_waiting(worker, ready, plans_take_ready(worker, UP, ready));
	return MIN(MIN(pending_deadline(worker), fragments_deadline(worker)),
		   plans_deadline(worker, UP));
}
