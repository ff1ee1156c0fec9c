/*
 * Nearly all frames hold a simple packet: a whole TCP or UDP one, with no IP options and no SYN.
 * One loop takes those from the frame to the key of their path set. It leaves anything unusual for
 * later, so that it makes no call for IPv4, and its values stay in registers.
 */
#include "dataplane/ip/edge_input.h"

#include "dataplane/base/cpu.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/ingress.h"
#include "dataplane/ip/rules.h"
#include "dataplane/ip/screen.h"
#include "dataplane/port/tap_io.h"
#include "dataplane/subscriber/subscribers.h"

#include <rte_tcp.h>
#include <rte_udp.h>

/* braid does not ask for this, but virtual functions and some drivers do it regardless. */
static inline bool had_tag(const struct rte_mbuf *m)
{
	return m->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED;
}

/* Whether the packet has ports, and no MSS to clamp. It takes no branch on the protocol. */
static inline bool transport_is_simple(uint8_t protocol, const struct rte_tcp_hdr *transport)
{
	enum {
		HAS_PORTS = 0x100
	};
	static const uint16_t tested[UINT8_MAX + 1] = {
		[IPPROTO_TCP] = HAS_PORTS | RTE_TCP_SYN_FLAG, [IPPROTO_UDP] = HAS_PORTS};

	return (tested[protocol] & (HAS_PORTS | transport->tcp_flags)) == HAS_PORTS;
}

/* The IP packet's length, or 0 unless it is simple. */
static __rte_always_inline unsigned int simple_length(const void *ip, bool v4,
						      unsigned int frame_length)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	const unsigned int least = ip_header_size(v4) + sizeof(struct rte_udp_hdr);
	const unsigned int spare = frame_length - sizeof(struct ethernet) - least;
	const unsigned int length = v4 ? be16toh(header4->total_length)
				       : sizeof(*header6) + be16toh(header6->payload_len);

	if (unlikely(spare > FRAME_MAX - sizeof(struct ethernet) - least))
		return 0;
	if (unlikely(length - least > spare))
		return 0;
	if (unlikely(v4 && (header4->fragment_offset & ~htobe16(RTE_IPV4_HDR_DF_FLAG)) != 0))
		return 0;
	if (unlikely(!transport_is_simple(ip_next_header(ip, v4),
					  RTE_PTR_ADD(ip, ip_header_size(v4)))))
		return 0;
	return length;
}

/* Whether a frame is for `own`, with the family's EtherType and version, and no IPv4 options. */
static __rte_always_inline bool starts_simply(const struct ethernet *frame, __m128i own, bool v4)
{
	const __m128i family = _mm_setr_epi16(0, 0, 0, 0, 0, 0, (short)ip_ethertype_be(v4),
					      v4 ? RTE_IPV4_VHL_DEF : 0x60);
	const __m128i compared = _mm_setr_epi16(-1, -1, -1, 0, 0, 0, -1, v4 ? 0xff : 0xf0);

	return _mm_testz_si128(_mm_loadu_si128((const void *)frame) ^ (own | family), compared);
}

/* Of the batch's `frames`, takes and returns the simple ones of one family that are for the mesh.
 */
static __rte_always_inline uint64_t add_family(const struct worker *worker,
					       struct ingress_batch *batch, uint64_t frames,
					       bool v4)
{
	const struct rule_table *rules = LOAD_ACQUIRE(rule_tables[v4]);
	struct rte_mbuf *const *burst = batch->frames;
	const struct cached_pin *pins = pin_cache_entry(worker->index, 0);
	__m128i own = _mm_setzero_si128();
	uint64_t taken = frames, bytes = 0;

	memcpy(&own, &batch->edge->mac, sizeof(struct mac));
	IN_REGISTER(pins);
	for (; frames != 0; frames &= frames - 1) {
		const size_t i = __builtin_ctzll(frames);
		const struct rte_mbuf *m = burst[i];
		struct ethernet *frame = packet_ethernet(m);
		uint32_t length, target;
		void *ip = frame + 1;
		struct flow flow;

		if (unlikely(!starts_simply(frame, own, v4)) || unlikely(had_tag(m)) ||
		    unlikely(m->data_off < RTE_PKTMBUF_HEADROOM) ||
		    unlikely((length = simple_length(ip, v4, m->pkt_len)) == 0) ||
		    unlikely(v4 && !ipv4_checksum_is_right(ip, 0)) ||
		    unlikely(fib_source_may_be_martian(ip, v4)) || unlikely(ip_ttl(ip, v4) <= 1) ||
		    unlikely((target = fib_lookup(ip, v4) - FIB_MESH) >= TARGET_COUNT)) {
			taken ^= UINT64_C(1) << i;
			continue;
		}
		bytes += m->pkt_len;
		flow_parse_simple(&flow, ip, v4, length);
		ip_decrement_ttl(ip, v4);
		if (target >= TARGET_FIRST_GROUP)
			__builtin_prefetch(&pins[flow.hash % PIN_CACHE_SIZE]);
		batch->flows[i] = flow;
		batch->keys[i].target = target;
		batch->keys[i].rule = rules_match(rules, &flow, v4);
	}
	port_count_received(worker, batch->edge, bytes);
	return taken;
}

static uint64_t add_simple_baseline(const struct worker *worker, struct ingress_batch *batch,
				    uint64_t frames)
{
	const uint64_t ipv4 = add_family(worker, batch, frames, true);

	if (ipv4 != frames)
		batch->ipv6 = add_family(worker, batch, frames & ~ipv4, false);
	return ipv4 | batch->ipv6;
}

AVX2_COPY static uint64_t add_simple_avx2(const struct worker *worker, struct ingress_batch *batch,
					  uint64_t frames)
{
	return add_simple_baseline(worker, batch, frames);
}

/* Linux takes the frame for its VLAN's interface, or for none. */
static void restore_tag(struct rte_mbuf *m)
{
	uint8_t *frame = packet_push(m, sizeof(struct rte_vlan_hdr));
	const uint16_t words[] = {htobe16(RTE_ETHER_TYPE_VLAN), htobe16(m->vlan_tci)};

	memmove(frame, frame + sizeof(words), 2 * sizeof(struct mac));
	memcpy(frame + 2 * sizeof(struct mac), words, sizeof(words));
}

/* An XDP program has screened all that it gives us, while it could still pass it to the kernel. */
static bool is_screened(const struct port *port)
{
	return port->xsk != NULL;
}

/* A malformed packet may pass, since ingress drops it. */
static bool is_for_ingress(const struct port *port, const struct rte_mbuf *m)
{
	const struct ethernet *ethernet = packet_ethernet(m);
	const bool v4 = ethernet->type_be == ip_ethertype_be(true);

	if (!mac_equal(&ethernet->destination, &port->mac) ||
	    (!v4 && ethernet->type_be != ip_ethertype_be(false)))
		return false;
	return is_screened(port) ||
	       ip_length(ethernet + 1, v4, m->data_len - sizeof(*ethernet)) == 0 ||
	       screen_admits(ethernet + 1, v4, port->index);
}

/* The short loop makes only those tests that hold on every port. These frames need more. */
static uint64_t screened_out(const struct port *port, struct rte_mbuf **burst, size_t count)
{
	uint64_t frames = 0;

	if (unlikely(subscribers_exist()))
		return UINT64_MAX;
	if (is_screened(port) || likely(!screen_is_restricted(true, port->index) &&
					!screen_is_restricted(false, port->index)))
		return 0;
	for (size_t i = 0; i < count; i++)
		if (burst[i]->data_len < sizeof(struct ethernet) || !is_for_ingress(port, burst[i]))
			frames |= UINT64_C(1) << i;
	return frames;
}

static void add_any(struct worker *worker, struct ingress_batch *batch, size_t i)
{
	struct rte_mbuf *m = batch->frames[i];
	struct port *port = batch->edge;

	port_count_received(worker, port, m->pkt_len);
	if (had_tag(m) && m->pkt_len <= packet_frame_max)
		restore_tag(m);
	if (m->data_len < sizeof(struct ethernet))
		worker_drop(worker, m, DROP_truncated);
	else if (m->pkt_len > packet_frame_max)
		worker_drop(worker, m, DROP_too_big);
	else if (packet_ethernet(m)->type_be == htobe16(WIRE_ETHERTYPE))
		worker_drop(worker, m, DROP_mesh_on_edge);
	else if (is_for_ingress(port, m))
		ingress_add(worker, batch, i);
	else if (port->twin != NULL)
		tap_write(worker, port->twin, m);
	else
		worker_drop(worker, m, DROP_foreign);
}

void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count)
{
	const uint64_t all = UINT64_MAX >> (64 - count);
	struct ingress_batch batch;
	uint64_t simple, unsteered;

	/* After DMA no frame is in the cache, and the loops are too long to wait for several at
	 * once. */
#pragma GCC unroll 4
	for (unsigned int i = 0; i < count; i++)
		rte_prefetch0(packet_ethernet(burst[i]));
	ingress_begin(&batch, port, burst);
	simple = FOR_CPU(worker, add_simple)(worker, &batch,
					     all & ~screened_out(port, burst, count));
	unsteered = steer_as_before(worker, &batch, simple);
	for (uint64_t left = unsteered | (all & ~simple); left != 0; left &= left - 1) {
		const size_t i = __builtin_ctzll(left);

		if (simple >> i & 1)
			steer(worker, &batch, i);
		else
			add_any(worker, &batch, i);
	}
	ingress_finish(worker, &batch);
}
