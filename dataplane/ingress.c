/*
 * IP packets into the mesh: match the prefix and the rule, pick a path, push its header.
 *
 * Each step is a short loop over many packets, so that the CPU overlaps their memory accesses, and
 * what packets have in common (a family, a set, a path) is looked up once.
 */
#include "fib.h"
#include "kernel.h"
#include "pending.h"
#include "rules.h"
#include "stages.h"

#include <rte_tcp.h>

_Static_assert(BURST <= 64, "a path's packets are the bits of one word");

/* Packets of one family, and what is known of each. */
struct batch {
	struct port *edge;
	unsigned int count;
	struct rte_mbuf *packets[BURST];
	uint32_t targets[BURST];
	uint32_t rules[BURST];
	struct flow flows[BURST];
};

static unsigned int ip_bytes(const struct rte_mbuf *m)
{
	return m->data_len - sizeof(struct ethernet);
}

static void not_for_mesh(struct worker *worker, struct port *edge, struct rte_mbuf *m)
{
	if (edge == NULL)
		worker_drop(worker, m, DROP_no_route);
	else if (edge->twin != NULL)
		kernel_twin_output(worker, edge, m);
	else
		kernel_output(worker, m);
}

/* Fills the batch from the packets at the front that are of this family. Returns their number. */
static __rte_always_inline unsigned int classify(struct worker *worker, struct batch *batch,
						 struct rte_mbuf **burst, unsigned int count,
						 bool v4)
{
	const struct rule_table *rules = FOLLOW(rule_tables[v4]);
	struct port *const edge = batch->edge;
	unsigned int taken, routed = 0;

	for (taken = 0; taken < count; taken++) {
		struct rte_mbuf *m = burst[taken];
		struct ethernet *ethernet = packet_ethernet(m);
		void *ip = ethernet + 1;
		unsigned int length = ip_length(ip, v4, ip_bytes(m));
		uint32_t next_hop;

		if (unlikely((ethernet->type_be == ip_ethertype_be(true)) != v4))
			break;
		if (unlikely(length == 0)) {
			worker_drop(worker, m, DROP_bad_ip);
			continue;
		}
		next_hop = fib_lookup(ip, v4);
		if (unlikely(FIB_KIND(next_hop) != FIB_MESH ||
			     (ip_ttl(ip, v4) <= 1 && edge != NULL))) {
			not_for_mesh(worker, edge, m);
			continue;
		}
		if (unlikely(length != ip_bytes(m)))
			packet_set_length(m, sizeof(struct ethernet) + length);
		flow_parse(worker, &batch->flows[routed], ip, v4, length);
		if (edge != NULL)
			ip_decrement_ttl(ip, v4);
		batch->rules[routed] = rules_try_few(rules, &batch->flows[routed], v4);
		batch->targets[routed] = FIB_VALUE(next_hop);
		batch->packets[routed++] = m;
	}
	batch->count = routed;
	if (rules->acl != NULL && routed > 0)
		rules_classify(rules, batch->flows, batch->rules, routed);
	return taken;
}

/* Copies whole vectors from the end backwards, and so up to 12 bytes too many at the front. */
static __rte_always_inline struct wire_header *
push_header(struct rte_mbuf *m, const uint8_t *header_end, unsigned int size, unsigned int vectors)
{
	uint8_t *start = (uint8_t *)packet_push(m, size) + sizeof(struct ethernet);

	for (size_t back = sizeof(__m128i); back <= vectors * sizeof(__m128i);
	     back += sizeof(__m128i))
		memcpy(start + size - back, header_end - back, sizeof(__m128i));
	return (struct wire_header *)start;
}

static __rte_always_inline void send_with(struct worker *worker, const struct batch *batch,
					  uint64_t members, const struct path *path,
					  unsigned int vectors, const struct adjacency *next,
					  struct path_counters *counters)
{
	const uint8_t type = batch->flows[0].kind & FLOW_V4 ? PAYLOAD_IPV4 : PAYLOAD_IPV6;
	const unsigned int size = path->header_size, most = LOAD(next->frame_max) - size;
	const uint16_t link = next->index;
	/* The Ethernet header, with the version and the payload type that follow it. */
	const __m128i start = _mm_insert_epi16(_mm_loadu_si128((const __m128i *)&next->ethernet),
					       type << 8 | WIRE_VERSION, 7);
	const uint8_t *header_end = path->header + sizeof(path->header);
	struct rte_mbuf *frames[BURST];
	uint32_t flow_hashes[BURST];
	uint8_t short_header[2 * sizeof(__m128i)];
	unsigned int count = 0, bytes = 0;

	/* No store to a packet can alias a local copy, so it stays in registers. */
	if (vectors == 2) {
		memcpy(short_header, header_end - sizeof(short_header), sizeof(short_header));
		header_end = short_header + sizeof(short_header);
	}
	for (; members != 0; members &= members - 1) {
		struct rte_mbuf *m = batch->packets[__builtin_ctzll(members)];
		const struct flow *flow = &batch->flows[__builtin_ctzll(members)];
		unsigned int length = m->data_len;
		struct wire_header *header;

		if (unlikely(length > most)) {
			worker_drop(worker, m, DROP_too_big);
			continue;
		}
		header = push_header(m, header_end, size, vectors);
		_mm_storeu_si128((__m128i *)((struct ethernet *)header - 1), start);
		header->traffic_class = flow->traffic_class;
		header->flow_hash_be = htobe32(flow->hash);
		header->payload_length_be = htobe16(length - sizeof(struct ethernet));
		packet_tag(m, CLASS_DATA, link);
		bytes += length + size;
		flow_hashes[count] = flow->hash;
		frames[count++] = m;
	}
	counters->packets += count;
	counters->bytes += bytes;
	output_mesh(worker, next, (struct mesh_burst){count, bytes, frames, flow_hashes});
}

static void send_on_path(struct worker *worker, const struct batch *batch, uint64_t members,
			 const struct pathset *set, uint8_t slot)
{
	const struct adjacency *next = adjacency_find(set->paths[slot].first);
	const struct path *path = &set->paths[slot];
	struct path_counters *counters = &set->usage[worker->index]->paths[slot];
	unsigned int vectors = howmany(path->header_size, sizeof(__m128i));

	for (; unlikely(next == NULL) && members != 0; members &= members - 1)
		worker_drop(worker, batch->packets[__builtin_ctzll(members)], DROP_no_next_hop);
	/* Short routes get a loop of their own, with no loop inside it. */
	if (next != NULL && vectors == 2)
		send_with(worker, batch, members, path, 2, next, counters);
	else if (next != NULL)
		send_with(worker, batch, members, path, vectors, next, counters);
}

static inline bool first_link_works(const void *set, uint8_t slot)
{
	const struct adjacency *first =
		adjacency_find(((const struct pathset *)set)->paths[slot].first);

	return first != NULL && LOAD(first->state) != LINK_DOWN;
}

/* Until the control plane says otherwise, flows leave a path whose first link is down. */
static void send_or_detour(struct worker *worker, const struct batch *batch, uint64_t members,
			   const struct pathset *set, uint8_t slot)
{
	if (likely(first_link_works(set, slot))) {
		send_on_path(worker, batch, members, set, slot);
		return;
	}
	for (; members != 0; members &= members - 1)
		send_on_path(worker, batch, members & -members, set,
			     path_detour(&set->table, batch->flows[__builtin_ctzll(members)].hash,
					 slot, first_link_works, set));
}

static inline void clamp_if_syn(const struct flow *flow, struct rte_mbuf *m, unsigned int mtu)
{
	unsigned int offset = flow->transport_offset, length = ip_bytes(m);
	uint8_t *ip = packet_network(m);

	if (offset != 0 && offset + sizeof(struct rte_tcp_hdr) <= length &&
	    unlikely(ip[offset + offsetof(struct rte_tcp_hdr, tcp_flags)] & RTE_TCP_SYN_FLAG))
		clamp_mss(ip + offset, length - offset,
			  mtu - sizeof(struct rte_tcp_hdr) -
				  (flow->kind & FLOW_V4 ? sizeof(struct rte_ipv4_hdr)
							: sizeof(struct rte_ipv6_hdr)));
}

/* Sends the packets in `members`, which share a set. */
static __rte_always_inline void choose_paths(struct worker *worker, const struct batch *batch,
					     uint64_t members, const struct pathset *set,
					     bool plain)
{
	struct path_usage *usage = set->usage[worker->index];
	const unsigned int mtu = set->mtu;
	const struct path_context context = {&pathset_pins, worker->now_us,
					     &worker->drops[DROP_gateway_table_full]};
	uint64_t oversized = 0, left;
	uint8_t slots[BURST] __rte_aligned(sizeof(__m128i)) = {0};

	for (left = members; left != 0; left &= left - 1) {
		unsigned int i = __builtin_ctzll(left), length = ip_bytes(batch->packets[i]);
		const struct flow *flow = &batch->flows[i];

		if (unlikely(length > mtu)) {
			oversized |= left & -left;
			continue;
		}
		if (flow->protocol == IPPROTO_TCP)
			clamp_if_syn(flow, batch->packets[i], mtu);
		slots[i] = path_choose(context, &set->table, plain, usage,
				       (struct path_packet){flow->hash, length,
							    flow->kind & FLOW_FRAGMENT,
							    flow->kind & FLOW_LATER_FRAGMENT});
	}
	for (left = members & ~oversized; left != 0;) {
		uint8_t slot = slots[__builtin_ctzll(left)];
		uint64_t same = 0;

		for (size_t i = 0; i < BURST; i += sizeof(__m128i))
			same |= (uint64_t)_mm_movemask_epi8(
					_mm_cmpeq_epi8(_mm_load_si128((const __m128i *)&slots[i]),
						       _mm_set1_epi8((char)slot)))
				<< i;
		send_or_detour(worker, batch, left & same, set, slot);
		left &= ~same;
	}
	for (; oversized != 0; oversized &= oversized - 1)
		too_big(worker, batch->edge, batch->packets[__builtin_ctzll(oversized)], mtu);
}

/* A bit for each packet that has the same target and rule as packet `first`. */
static uint64_t same_set(const struct batch *batch, unsigned int first)
{
	const __m128i target = _mm_set1_epi32((int)batch->targets[first]),
		      rule = _mm_set1_epi32((int)batch->rules[first]);
	uint64_t same = 0;

	for (unsigned int i = first & ~3U; i < batch->count; i += 4)
		same |= (uint64_t)_mm_movemask_ps(
				(__m128)(_mm_cmpeq_epi32(
						 _mm_loadu_si128(
							 (const __m128i *)&batch->targets[i]),
						 target) &
					 _mm_cmpeq_epi32(
						 _mm_loadu_si128((const __m128i *)&batch->rules[i]),
						 rule)))
			<< i;
	return same;
}

static void send_batch(struct worker *worker, const struct batch *batch)
{
	for (uint64_t left = batch->count > 0 ? RTE_LEN2MASK(batch->count, uint64_t) : 0;
	     left != 0;) {
		unsigned int first = __builtin_ctzll(left);
		struct pathset_key key = {batch->targets[first], batch->rules[first]};
		const struct pathset *set = pathset_find(key.target, key.rule);
		uint64_t members = left & same_set(batch, first);

		left &= ~members;
		/* A set may have appeared just now, and its waiting packets must go first. */
		if (unlikely(set == NULL || pending_holds(worker->pending, key)))
			for (; members != 0; members &= members - 1)
				pending_add(worker, batch->packets[__builtin_ctzll(members)], key);
		else if (set->table.split == SPLIT_FLOWLET && !set->table.pinned)
			choose_paths(worker, batch, members, set, true);
		else
			choose_paths(worker, batch, members, set, false);
	}
}

static void ingress_baseline(struct worker *worker, struct port *edge, struct rte_mbuf **burst,
			     unsigned int count)
{
	struct batch batch;

	batch.edge = edge;
	for (unsigned int i = 0; i < count;) {
		if (packet_ethernet(burst[i])->type_be == ip_ethertype_be(true))
			i += classify(worker, &batch, burst + i, count - i, true);
		else
			i += classify(worker, &batch, burst + i, count - i, false);
		send_batch(worker, &batch);
	}
}

/* The same code, compiled for the CPUs of 2013 and later. */
__attribute__((target("avx2,bmi,bmi2,movbe"), flatten)) static void
ingress_wide(struct worker *worker, struct port *edge, struct rte_mbuf **burst, unsigned int count)
{
	ingress_baseline(worker, edge, burst, count);
}

void ingress(struct worker *worker, struct port *edge, struct rte_mbuf **burst, unsigned int count)
{
	(worker->wide ? ingress_wide : ingress_baseline)(worker, edge, burst, count);
}
