/* IP packets into the mesh: match the prefix and the rule, pick a path, push its header. */
#include "fib.h"
#include "kernel.h"
#include "path_choice.h"
#include "pending.h"
#include "rules.h"
#include "stages.h"

#include <rte_tcp.h>

/* Copies whole vectors from the end backwards, and so up to 12 bytes too many at the front. */
static inline struct wire_header *push_header(struct rte_mbuf *m, const struct path *path)
{
	unsigned int size = path->header_size;
	uint8_t *start = (uint8_t *)packet_push(m, size) + sizeof(struct ethernet);
	const uint8_t *from = path->header + sizeof(path->header);
	uint8_t *to = start + size;

	do {
		from -= sizeof(__m128i);
		to -= sizeof(__m128i);
		memcpy(to, from, sizeof(__m128i));
	} while (to > start);
	return (struct wire_header *)start;
}

static inline void send_on_path(struct worker *worker, const struct pathset *set,
				const struct flow *flow, struct rte_mbuf *m, unsigned int length)
{
	struct pathset_usage *usage = set->usage[worker->index];
	uint8_t slot = path_choose(worker, set, usage, flow, length);
	const struct adjacency *next = adjacency_find(set->paths[slot].first);
	struct wire_header *header;

	if (unlikely(next == NULL || LOAD(next->state) == LINK_DOWN)) {
		slot = path_detour(set, bucket_of_flow(flow->hash), slot);
		next = adjacency_find(set->paths[slot].first);
		if (next == NULL) {
			worker_drop(worker, m, DROP_no_next_hop);
			return;
		}
	}
	header = push_header(m, &set->paths[slot]);
	header->payload_type = flow->v4 ? PAYLOAD_IPV4 : PAYLOAD_IPV6;
	header->traffic_class = flow->traffic_class;
	header->flow_hash_be = htobe32(flow->hash);
	header->payload_length_be = htobe16(length);
	*packet_ethernet(m) = next->ethernet;
	if (unlikely(m->data_len > LOAD(next->frame_max))) {
		worker_drop(worker, m, DROP_too_big);
		return;
	}
	usage->paths[slot].packets++;
	usage->paths[slot].bytes += m->data_len;
	output_mesh(worker, next, m, flow->hash);
}

static inline void clamp_if_syn(const struct flow *flow, uint8_t *ip, unsigned int length,
				unsigned int mtu)
{
	unsigned int offset = flow->transport_offset;

	if (flow->protocol == IPPROTO_TCP && offset != 0 &&
	    offset + sizeof(struct rte_tcp_hdr) <= length &&
	    unlikely(ip[offset + offsetof(struct rte_tcp_hdr, tcp_flags)] & RTE_TCP_SYN_FLAG))
		clamp_mss(ip + offset, length - offset,
			  mtu - sizeof(struct rte_tcp_hdr) -
				  (flow->v4 ? sizeof(struct rte_ipv4_hdr)
					    : sizeof(struct rte_ipv6_hdr)));
}

/* Returns the packet's target, or TARGET_NONE after disposing of it. */
static inline uint32_t route_packet(struct worker *worker, struct port *edge, struct rte_mbuf *m,
				    struct flow *flow, bool v4)
{
	void *ip = packet_network(m);
	unsigned int length = ip_length(ip, v4, m->data_len - sizeof(struct ethernet));
	uint32_t next_hop;

	if (unlikely(length == 0)) {
		worker_drop(worker, m, DROP_bad_ip);
		return TARGET_NONE;
	}
	next_hop = v4 ? fib_lookup_v4(((struct rte_ipv4_hdr *)ip)->dst_addr)
		      : fib_lookup_v6(((struct rte_ipv6_hdr *)ip)->dst_addr);
	if (unlikely(FIB_KIND(next_hop) != FIB_MESH || (edge != NULL && ip_ttl(ip, v4) <= 1))) {
		if (edge == NULL)
			worker_drop(worker, m, DROP_no_route);
		else if (edge->twin != NULL)
			kernel_twin_output(worker, edge, m);
		else
			kernel_output(worker, m);
		return TARGET_NONE;
	}
	packet_set_length(m, sizeof(struct ethernet) + length);
	flow_parse(worker, flow, ip, v4, length);
	if (edge != NULL)
		ip_decrement_ttl(ip, v4);
	return FIB_VALUE(next_hop);
}

void ingress(struct worker *worker, struct port *edge, struct rte_mbuf **burst, unsigned int count)
{
	uint32_t targets[BURST], rules[BURST] = {0};
	struct flow flows[BURST];
	unsigned int routed = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = burst[routed] = burst[i];

		/* Two calls, so that each is compiled for its own family. */
		if (packet_ethernet(m)->type_be == ip_ethertype_be(true))
			targets[routed] = route_packet(worker, edge, m, &flows[routed], true);
		else
			targets[routed] = route_packet(worker, edge, m, &flows[routed], false);
		routed += targets[routed] != TARGET_NONE;
	}
	if (routed == 0)
		return;
	rules_classify(flows, rules, routed);
	for (unsigned int i = 0; i < routed; i++) {
		const struct pathset *set = pathset_find(targets[i], rules[i]);
		struct rte_mbuf *m = burst[i];
		unsigned int length = m->data_len - sizeof(struct ethernet);

		/* A set may have appeared just now, and its waiting packets must go first. */
		if (unlikely(set == NULL || pending_holds(worker->pending, targets[i], rules[i]))) {
			pending_add(worker, m, (struct pathset_key){targets[i], rules[i]});
		} else if (unlikely(length > set->mtu)) {
			too_big(worker, edge, m, set->mtu);
		} else {
			clamp_if_syn(&flows[i], packet_network(m), length, set->mtu);
			send_on_path(worker, set, &flows[i], m, length);
		}
	}
}
