/* Picks each packet's path from its set, and pushes the path's header. */
#include "dataplane/ip/ingress.h"
#include "dataplane/ip/pending.h"

#include <rte_tcp.h>

_Static_assert(SHORT_BURST <= 64, "a path's packets are the bits of one word");
_Static_assert(offsetof(struct rte_mbuf, hash.usr) - offsetof(struct rte_mbuf, packet_type) == 12,
	       "the lengths and the tag lie in one vector");
_Static_assert(offsetof(struct flow, traffic_class) - offsetof(struct flow, ports) == 6 &&
		       offsetof(struct flow, hash) - offsetof(struct flow, ports) == 8 &&
		       offsetof(struct flow, length) - offsetof(struct flow, ports) == 12,
	       "send_on_path() shuffles these");

static inline __m128i load(const void *from)
{
	return _mm_loadu_si128(from);
}

static inline void store(void *to, __m128i vector)
{
	_mm_storeu_si128(to, vector);
}

/* Pushes the path's headers onto the packets whose bits are in `members`, and sends them. */
static __rte_always_inline void
send_on_path(struct worker *worker, const struct ingress_batch *batch, __m128i payload_type,
	     uint64_t members, const struct path *path, struct path_counters *counters)
{
	/* From the middle of `struct flow` to the wire header, and to the mbuf's lengths. */
	const __m128i to_header =
		_mm_setr_epi8(-1, -1, -1, 6, -1, -1, -1, -1, 11, 10, 9, 8, 13, 12, -1, -1);
	const __m128i to_lengths =
		_mm_setr_epi8(-1, -1, -1, -1, 12, 13, -1, -1, 12, 13, -1, -1, -1, -1, -1, -1);
	const size_t count = __builtin_popcountll(members), vector = sizeof(__m128i);
	const size_t port = path->port, link = path->link, size = path->header_size;
	const size_t added = sizeof(struct ethernet) + size;
	struct worker_port *own = batch_reserve(worker, port, count);
	const __m128i ethernet = path->ethernet_vector, last_hops = path->last_hops;
	const __m128i fixed = path->fixed | payload_type;
	const __m128i growth =
		_mm_setr_epi32(0, (int)added, (int)added, (int)tag_of(CLASS_DATA, link));
	size_t at = own->batch_count, bytes = count * added;

	do {
		const size_t i = __builtin_ctzll(members);
		const __m128i fields = load(&batch->flows[i].ports);
		struct rte_mbuf *m = batch->frames[i];
		uint8_t *pushed = RTE_PTR_SUB(batch->flows[i].ip, size);

		bytes += batch->flows[i].length;
		m->data_off -= size;
		store(pushed + size - vector, last_hops);
		for (size_t hops = vector; unlikely(hops + vector < size); hops += vector)
			store(pushed + hops, load(path->header + hops));
		store(pushed - sizeof(struct ethernet), ethernet);
		store(pushed, fixed | _mm_shuffle_epi8(fields, to_header));
		store(&m->packet_type, _mm_add_epi32(_mm_shuffle_epi8(fields, to_lengths), growth));
		own->flow_hashes[at] = _mm_extract_epi32(fields, 2);
		own->batch[at++] = m;
		members &= members - 1;
	} while (members != 0);
	batch_commit(worker, port, count, bytes);
	counters->packets += count;
	counters->bytes += bytes;
	worker->links[link].offered_bytes += bytes;
}

static struct pathset_key key_of(const struct ingress_batch *batch, size_t i)
{
	return (struct pathset_key){batch->targets[i], batch->rules[i]};
}

static bool first_link_works(const void *set, uint8_t slot)
{
	return ((const struct pathset *)set)->paths[slot].works;
}

/* Any packet's slot, or NO_PATH if the packet has been disposed of or marked as oversized. */
__rte_noinline static uint8_t choose(struct worker *worker, struct ingress_batch *batch, size_t i)
{
	const struct pathset *set = batch->sets[i];
	struct flow *flow = &batch->flows[i];
	struct rte_mbuf *m = batch->frames[i];
	const struct path *path;
	uint8_t slot;

	if (batch->targets[i] == TARGET_NONE)
		return NO_PATH;
	packet_set_length(m, sizeof(struct ethernet) + flow->length);
	if (set == NULL) {
		pending_add(worker, m, key_of(batch, i));
		return NO_PATH;
	}
	if (flow->length > set->mtu) {
		batch->oversized |= UINT64_C(1) << i;
		return NO_PATH;
	}
	if (flow->kind & FLOW_SYN)
		clamp_mss(RTE_PTR_ADD(flow->ip, flow->syn_offset), flow->length - flow->syn_offset,
			  set->mtu - sizeof(struct rte_tcp_hdr) -
				  ip_header_size(ip_is_v4(flow->ip)));
	slot = path_choose((struct path_context){&pathset_pins, worker->now_us,
						 &worker->drops[DROP_gateway_table_full]},
			   &set->table, set->workers[worker->index].usage,
			   (struct path_packet){flow->hash, flow->length,
						flow->kind & FLOW_FRAGMENT,
						flow->kind & FLOW_LATER_FRAGMENT});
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

/* What choose() does for most packets: the flowlet is on its path already, and stays there. */
static __rte_always_inline bool stays(const struct pathset *set, const struct flow *flow,
				      size_t worker_index, uint32_t now_us, size_t *slot)
{
	const size_t bucket = bucket_of_flow(flow->hash);
	struct flowlet *flowlet;

	if (unlikely(set == NULL) || unlikely(flow->length > set->plain_mtu) ||
	    unlikely(flow->kind != 0))
		return false;
	flowlet = &set->workers[worker_index].usage->flowlets[bucket];
	*slot = LOAD(set->table.buckets[bucket]);
	if (unlikely(flowlet->path != *slot))
		return false;
	flowlet_stay(flowlet, flow->length, now_us);
	return true;
}

/* Sorts the packets by path, so that each path's headers and counters are touched once. */
static void sort_and_send_baseline(struct worker *worker, struct ingress_batch *batch, bool v4)
{
	const __m128i payload_type = _mm_cvtsi32_si128((v4 ? PAYLOAD_IPV4 : PAYLOAD_IPV6) << 8);
	const size_t index = worker->index;
	const uint32_t now_us = worker->now_us;
	const struct flow *flow = batch->flows;
	struct group {
		const struct pathset *set;
		size_t slot;
	} groups[SHORT_BURST], *end = groups;

	for (size_t i = 0, count = batch->count; i < count; i++, flow++) {
		const struct pathset *set = batch->sets[i];
		uint64_t *members;
		size_t slot;

		if (!stays(set, flow, index, now_us, &slot) &&
		    (slot = choose(worker, batch, i)) == NO_PATH)
			continue;
		/* Only a path's first packet keeps its group, which takes no branch. */
		members = &set->workers[index].members[slot];
		*end = (struct group){set, slot};
		end += *members == 0;
		*members |= UINT64_C(1) << i;
	}
	for (const struct group *group = groups; group < end; group++) {
		/* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): each was written above */
		const struct pathset_worker own = group->set->workers[index];
		const uint64_t members = own.members[group->slot];

		own.members[group->slot] = 0;
		send_on_path(worker, batch, payload_type, members, &group->set->paths[group->slot],
			     &own.usage->paths[group->slot]);
	}
}

WIDE static void sort_and_send_wide(struct worker *worker, struct ingress_batch *batch, bool v4)
{
	sort_and_send_baseline(worker, batch, v4);
}

void steer(struct worker *worker, struct port *edge, struct ingress_batch *batch, bool v4)
{
	/* A set may have appeared just now, and its waiting packets must go first. */
	for (size_t i = 0; unlikely(pending_may_proceed(worker->pending)) && i < batch->count; i++)
		if (pending_search(worker->pending, key_of(batch, i)))
			batch->sets[i] = NULL;
	batch->oversized = 0;
	FOR_CPU(worker, sort_and_send)(worker, batch, v4);
	/* Not before the sorting is over, because fragments come this way again. */
	for (uint64_t left = batch->oversized; left != 0; left &= left - 1)
		too_big(worker, edge, batch->frames[__builtin_ctzll(left)],
			batch->sets[__builtin_ctzll(left)]->mtu);
}
