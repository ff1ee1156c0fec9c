#include "dataplane/ip/steer.h"

#include "dataplane/base/cpu.h"
#include "dataplane/base/stages.h"
#include "dataplane/bond/divert.h"
#include "dataplane/crypto/seal.h"
#include "dataplane/ip/fragments.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/icmp.h"
#include "dataplane/ip/mss.h"
#include "dataplane/ip/pending.h"
#include "dataplane/link/shaper.h"

#include <rte_tcp.h>

#define SAME_PLACE(own, info) \
	(offsetof(struct flow, own) - FLOW_INFO_AT == offsetof(struct payload_info, info))
_Static_assert(SAME_PLACE(traffic_class, traffic_class) && SAME_PLACE(hash, flow_hash) &&
		       SAME_PLACE(host, host) && SAME_PLACE(length, length) &&
		       SAME_PLACE(ip, start),
	       "the two agree");

static __rte_always_inline void join_path(struct ingress_batch *batch, const struct pathset *set,
					  size_t worker_index, size_t slot, size_t i)
{
	uint64_t *members = &set->workers[worker_index].members[slot];

	if (unlikely(*members == 0))
		batch->groups[batch->group_count++] = (struct path_group){set, slot};
	*members |= UINT64_C(1) << i;
}

/* Returns false, with nothing changed, unless the packet goes as the last of its flow did. */
static __rte_always_inline bool stays(const struct pathset *set, const struct flow *flow,
				      size_t worker_index, int64_t now_us, size_t *slot)
{
	size_t bucket;

	if (unlikely(set == NULL) || unlikely(flow->length > set->plain_mtu))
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

static uint64_t as_before_baseline(const struct worker *worker, struct ingress_batch *batch,
				   uint64_t packets)
{
	const size_t index = worker->index;
	const int64_t now_us = worker->now_us;
	uint64_t left = 0;

	for (; packets != 0; packets &= packets - 1) {
		const size_t i = __builtin_ctzll(packets);
		const struct pathset *set =
			pathset_find(batch->keys[i].target, batch->keys[i].rule);
		size_t slot;

		if (likely(stays(set, &batch->flows[i], index, now_us, &slot)))
			join_path(batch, set, index, slot, i);
		else
			left |= UINT64_C(1) << i;
	}
	return left;
}

AVX2_COPY static uint64_t as_before_avx2(const struct worker *worker, struct ingress_batch *batch,
					 uint64_t packets)
{
	return as_before_baseline(worker, batch, packets);
}

uint64_t steer_as_before(const struct worker *worker, struct ingress_batch *batch, uint64_t packets)
{
	const uint64_t left = FOR_CPU(worker, as_before)(worker, batch, packets);

	for (packets = left; packets != 0; packets &= packets - 1)
		gateways_prefetch(batch->keys[__builtin_ctzll(packets)].target,
				  batch->flows[__builtin_ctzll(packets)].hash);
	return left;
}

struct wanted {
	const struct pathset *set;
	unsigned int length;
	float least_bps;
};

static bool takes_packet(const void *context, uint8_t slot)
{
	const struct wanted *wanted = context;

	return wanted->set->paths[slot].works &&
	       wanted->set->paths[slot].rate_bps >= wanted->least_bps &&
	       wanted->length <= wanted->set->paths[slot].packet_max;
}

/* A pause only delays a download, which a much narrower path would drop. */
static float detour_least_bps(const struct path *path, unsigned int length)
{
	const bool only_pauses = LOAD(links[path->link].paused) &&
				 LOAD(links[path->link].state) != LINK_DOWN &&
				 length <= path->packet_max;

	return only_pauses && length > IPV6_MIN_MTU / 2 ? path->rate_bps / 3 : 0;
}

/* The largest packet that the path in `slot` takes, or a working one to the same node. */
static unsigned int packet_max_like(const struct pathset *set, uint8_t slot)
{
	unsigned int most = set->paths[slot].packet_max;

	for (unsigned int other = 0; other < set->table.slot_count; other++)
		if (set->table.ends[other] == set->table.ends[slot] && set->paths[other].works)
			most = MAX(most, set->paths[other].packet_max);
	return most;
}

/*
 * The node that a packet for a group must go to. If the group's set has no path there, the packet
 * moves to the node's own set, for which it may have to wait.
 */
static uint16_t pin(struct worker *worker, const struct flow *flow, struct pathset_key *key,
		    const struct pathset **set)
{
	const uint16_t gateway = gateways_choose(worker, key->target, &(*set)->table, flow);

	if (path_slot_to(&(*set)->table, gateway) != NO_PATH)
		return gateway;
	/* Under the default policy, since a static rule's paths may lead elsewhere. */
	*key = (struct pathset_key){gateway};
	*set = pathset_find(gateway, 0);
	return 0;
}

void steer(struct worker *worker, struct ingress_batch *batch, size_t i)
{
	struct flow *flow = &batch->flows[i];
	struct rte_mbuf *m = batch->frames[i];
	struct pathset_key key = batch->keys[i];
	struct path_packet packet = {.flow_hash = flow->hash,
				     .length = flow->length,
				     .fragment = flow->kind & FLOW_FRAGMENT,
				     .later_fragment = flow->kind & FLOW_LATER_FRAGMENT};
	const struct pathset *set = pathset_find(key.target, key.rule);
	const struct path *path;
	uint8_t slot;

	packet_set_length(m, sizeof(struct ethernet) + flow->length);
	if (flow->kind & FLOW_EARLY_FRAGMENT) {
		fragments_hold(worker, flow->hash, m);
		return;
	}
	if (set != NULL && set->table.pinned)
		packet.gateway = pin(worker, flow, &key, &set);
	if (set == NULL) {
		pending_add(worker, m, key);
		return;
	}
	if (unlikely(set->unreachable))
		unreachable_tell(worker, m);
	if (flow->kind & FLOW_SYN)
		clamp_mss(RTE_PTR_ADD(flow->ip, flow->transport_offset),
			  flow->length - flow->transport_offset,
			  set->mtu - sizeof(struct rte_tcp_hdr) -
				  ip_header_size(ip_is_v4(flow->ip)));
	slot = path_choose(&set->table, set->workers[worker->index].usage, packet, worker->now_us);
	/* Without waiting for the control plane, if it is the first link that is down. */
	if (!takes_packet(&(struct wanted){set, flow->length}, slot))
		slot = path_detour(
			&set->table, flow->hash, slot, takes_packet,
			&(struct wanted){set, flow->length,
					 detour_least_bps(&set->paths[slot], flow->length)});
	path = &set->paths[slot];
	/* It counts for no path, so the control plane would take the set for idle, and not search.
	 */
	if (path->link == 0) {
		pending_ask(worker, key);
		worker_drop(worker, m, DROP_no_next_hop);
		return;
	}
	if (flow->length > path->packet_max) {
		batch->oversized |= UINT64_C(1) << i;
		batch->mtus[i] = packet_max_like(set, slot);
		return;
	}
	batch->to_split |= (uint64_t)(flow->length > path->length_max) << i;
	packet_make_room(m, path->header_size);
	flow->ip = packet_network(m);
	join_path(batch, set, worker->index, slot, i);
}

void steer_close(const struct worker *worker, struct ingress_batch *batch)
{
	batch->grouped = 0;
	for (struct path_group *group = batch->groups; group < batch->groups + batch->group_count;
	     group++) {
		uint64_t *members = &group->set->workers[worker->index].members[group->slot];

		batch->grouped |= group->members = *members;
		*members = 0;
	}
}

/* The queue can thin them only by what is noted here, before they are sealed. */
static __rte_noinline void note_acks(const struct ingress_batch *batch, uint64_t members)
{
	for (; members != 0; members &= members - 1) {
		const struct flow *flow = &batch->flows[__builtin_ctzll(members)];
		struct rte_mbuf *m = batch->frames[__builtin_ctzll(members)];

		if (flow->protocol == IPPROTO_TCP && flow->length <= TCP_ACK_BYTES_MAX &&
		    tcp_ack_read(packet_ack(m), flow->ip, flow->length))
			m->ol_flags |= PACKET_ACK;
	}
}

static void send_baseline(struct worker *worker, const struct ingress_batch *batch)
{
	const struct payload_info *infos = RTE_PTR_ADD(batch->flows, FLOW_INFO_AT);

	for (size_t i = 0; i < batch->group_count; i++) {
		const struct pathset *set = batch->groups[i].set;
		const size_t slot = batch->groups[i].slot;
		uint64_t left = batch->groups[i].members;

		if (unlikely(divert_is_on(set)) ||
		    unlikely(shaper_holds_data(set->paths[slot].port)))
			note_acks(batch, left);
		if (unlikely(divert_is_on(set)))
			left = divert(worker, set, slot, batch->frames, infos, sizeof(struct flow),
				      left);
		while (left != 0) {
			const bool v4 = (left & ~batch->ipv6) != 0;
			const uint64_t members = v4 ? left & ~batch->ipv6 : left;

			protected_push(worker, set->table.ends[slot], &set->paths[slot],
				       &set->workers[worker->index].usage->paths[slot],
				       v4 ? PAYLOAD_IPV4 : PAYLOAD_IPV6, batch->frames, infos,
				       sizeof(struct flow), members,
				       (members & batch->to_split) != 0);
			left &= ~members;
		}
	}
}

AVX2_COPY static void send_avx2(struct worker *worker, const struct ingress_batch *batch)
{
	send_baseline(worker, batch);
}

void steer_send(struct worker *worker, const struct ingress_batch *batch)
{
	IN_STAGE(worker, push, FOR_CPU(worker, send)(worker, batch));
}
