#include "dataplane/ip/steer.h"

#include "dataplane/base/cpu.h"
#include "dataplane/bond/divert.h"
#include "dataplane/crypto/seal.h"
#include "dataplane/ip/fragments.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/mss.h"
#include "dataplane/ip/pending.h"

#include <rte_tcp.h>

_Static_assert(SHORT_BURST <= 64, "a path's packets are the bits of one word");

/* mesh_push() reads the end of a flow as a `struct payload_info`. */
#define INFO_AT offsetof(struct flow, ports)
#define SAME_PLACE(own, info) \
	(offsetof(struct flow, own) - INFO_AT == offsetof(struct payload_info, info))
_Static_assert(SAME_PLACE(traffic_class, traffic_class) && SAME_PLACE(hash, flow_hash) &&
		       SAME_PLACE(length, length) && SAME_PLACE(ip, start),
	       "the two agree");

static struct pathset_key key_of(const struct ingress_batch *batch, size_t i)
{
	return (struct pathset_key){batch->targets[i], batch->rules[i]};
}

static bool first_link_works(const void *set, uint8_t slot)
{
	return ((const struct pathset *)set)->paths[slot].works;
}

/*
 * The node that a packet for a group must go to. If the group's set has no path there, the packet
 * moves to the node's own set, for which it may have to wait.
 */
static uint16_t pin(struct worker *worker, struct ingress_batch *batch, size_t i)
{
	const struct path_table *table = &batch->sets[i]->table;
	const uint16_t gateway =
		gateways_choose(worker, batch->targets[i], table, &batch->flows[i]);

	if (path_slot_to(table, gateway) != NO_PATH)
		return gateway;
	/* Under the default policy, since a static rule's paths may lead elsewhere. */
	batch->targets[i] = gateway;
	batch->rules[i] = 0;
	batch->sets[i] = pathset_find(gateway, 0);
	return 0;
}

/* Any packet's slot, or NO_PATH if the packet has been disposed of or marked as oversized. */
__rte_noinline static uint8_t choose(struct worker *worker, struct ingress_batch *batch, size_t i)
{
	struct flow *flow = &batch->flows[i];
	struct rte_mbuf *m = batch->frames[i];
	struct path_packet packet = {.flow_hash = flow->hash,
				     .length = flow->length,
				     .fragment = flow->kind & FLOW_FRAGMENT,
				     .later_fragment = flow->kind & FLOW_LATER_FRAGMENT};
	const struct pathset *set;
	const struct path *path;
	uint8_t slot;

	if (batch->targets[i] == TARGET_NONE)
		return NO_PATH;
	packet_set_length(m, sizeof(struct ethernet) + flow->length);
	if (flow->kind & FLOW_EARLY_FRAGMENT) {
		fragments_hold(worker, flow->hash, m);
		return NO_PATH;
	}
	if (batch->sets[i] != NULL && batch->sets[i]->table.pinned)
		packet.gateway = pin(worker, batch, i);
	set = batch->sets[i];
	if (set == NULL) {
		pending_add(worker, m, key_of(batch, i));
		return NO_PATH;
	}
	if (flow->length > set->mtu) {
		batch->oversized |= UINT64_C(1) << i;
		return NO_PATH;
	}
	if (flow->kind & FLOW_SYN)
		clamp_mss(RTE_PTR_ADD(flow->ip, flow->transport_offset),
			  flow->length - flow->transport_offset,
			  set->mtu - sizeof(struct rte_tcp_hdr) -
				  ip_header_size(ip_is_v4(flow->ip)));
	slot = path_choose(&set->table, set->workers[worker->index].usage, packet, worker->now_us);
	/* Until the control plane says otherwise, flows leave a path whose first link is down. */
	if (!first_link_works(set, slot))
		slot = path_detour(&set->table, flow->hash, slot, first_link_works, set);
	path = &set->paths[slot];
	if (path->link == 0 || flow->length > path->length_max) {
		worker_drop(worker, m, path->link == 0 ? DROP_no_next_hop : DROP_too_big);
		return NO_PATH;
	}
	packet_make_room(m, path->header_size);
	flow->ip = packet_network(m);
	return slot;
}

/* Spares most packets the call to choose(): their pin is cached, and their flowlet stays put. */
static __rte_always_inline bool stays(const struct pathset *set, const struct flow *flow,
				      size_t worker_index, int64_t now_us, size_t *slot)
{
	size_t bucket;

	if (unlikely(set == NULL) || unlikely(flow->length > set->plain_mtu) ||
	    unlikely(flow->kind != 0))
		return false;
	if (set->table.pinned) {
		const struct cached_pin *cached = pin_cache_entry(worker_index, flow->hash);

		bucket = cached->bucket;
		*slot = LOAD(set->table.buckets[bucket]);
		if (unlikely(cached->tag != pin_cache_tag(flow->hash, now_us)) ||
		    unlikely(cached->gateway != set->table.ends[*slot]))
			return false;
	} else {
		bucket = bucket_of_flow(flow->hash);
		*slot = LOAD(set->table.buckets[bucket]);
	}
	return flowlet_stay(&set->workers[worker_index].usage->flowlets[bucket], *slot,
			    flow->length, now_us);
}

/* Sorts the packets by path, so that each path's headers and counters are touched once. */
static void sort_and_send_baseline(struct worker *worker, struct ingress_batch *batch, bool v4)
{
	const size_t index = worker->index;
	const int64_t now_us = worker->now_us;
	const struct flow *flow = batch->flows;
	struct group {
		const struct pathset *set;
		size_t slot;
	} groups[SHORT_BURST], *end = groups;

	for (size_t i = 0, count = batch->count; i < count; i++, flow++) {
		const struct pathset *set = batch->sets[i];
		uint64_t *members;
		size_t slot;

		if (unlikely(!stays(set, flow, index, now_us, &slot))) {
			slot = choose(worker, batch, i);
			set = batch->sets[i];
			if (slot == NO_PATH)
				continue;
		}
		/* Only a path's first packet keeps its group, which takes no branch. */
		members = &set->workers[index].members[slot];
		*end = (struct group){set, slot};
		end += *members == 0;
		*members |= UINT64_C(1) << i;
	}
	for (const struct group *group = groups; group < end; group++) {
		/* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): each was written above */
		const struct pathset_worker own = group->set->workers[index];
		uint64_t members = own.members[group->slot];

		own.members[group->slot] = 0;
		if (unlikely(divert_is_on(group->set))) {
			members = divert(worker, group->set, group->slot, batch->frames,
					 RTE_PTR_ADD(batch->flows, INFO_AT), sizeof(struct flow),
					 members);
			if (members == 0)
				continue;
		}
		protected_push(worker, group->set->table.ends[group->slot],
			       &group->set->paths[group->slot], &own.usage->paths[group->slot],
			       v4 ? PAYLOAD_IPV4 : PAYLOAD_IPV6, batch->frames,
			       RTE_PTR_ADD(batch->flows, INFO_AT), sizeof(struct flow), members);
	}
}

AVX2_COPY static void sort_and_send_avx2(struct worker *worker, struct ingress_batch *batch,
					 bool v4)
{
	sort_and_send_baseline(worker, batch, v4);
}

void steer(struct worker *worker, struct ingress_batch *batch, bool v4)
{
	/* A set may have appeared just now, and its waiting packets must go first. */
	if (unlikely(pending_may_proceed(worker)))
		for (size_t i = 0; i < batch->count; i++)
			if (pending_search(worker, key_of(batch, i)))
				batch->sets[i] = NULL;
	FOR_CPU(worker, sort_and_send)(worker, batch, v4);
}
