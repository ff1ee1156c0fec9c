/*
 * Nearly all frames hold a simple packet: a whole TCP or UDP one, with no IP options and no SYN.
 * A short loop parses those. It makes no call, so that its values stay in registers.
 */
#include "dataplane/ip/edge_input.h"

#include "dataplane/base/cpu.h"
#include "dataplane/ip/ingress.h"
#include "dataplane/ip/screen.h"
#include "dataplane/port/tap.h"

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
	if (unlikely(!transport_is_simple(v4 ? header4->next_proto_id : header6->proto,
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

/* Returns the first frame that is not a simple one of this family, or `end`. */
static __rte_always_inline struct rte_mbuf **add_run(struct ingress_batch *batch, __m128i own,
						     struct rte_mbuf **next, struct rte_mbuf **end,
						     uint32_t *bytes, bool v4)
{
	struct rte_mbuf **first = next;
	struct flow *flow = &batch->flows[batch->count];

	for (; next < end; next++, flow++) {
		struct rte_mbuf *m = *next;
		struct ethernet *frame = packet_ethernet(m);
		unsigned int length;

		if (unlikely(m->data_off < RTE_PKTMBUF_HEADROOM) || unlikely(had_tag(m)) ||
		    unlikely(!starts_simply(frame, own, v4)))
			break;
		length = simple_length(frame + 1, v4, m->pkt_len);
		if (unlikely(length == 0) ||
		    unlikely(v4 && !ipv4_checksum_is_right(frame + 1, 0)) ||
		    unlikely(fib_source_may_be_martian(frame + 1, v4)))
			break;
		*bytes += m->pkt_len;
		flow_parse_simple(flow, frame + 1, v4, length);
	}
	memcpy(&batch->frames[batch->count], first, (next - first) * sizeof(struct rte_mbuf *));
	batch->count += next - first;
	return next;
}

/* Returns the first frame that is not simple, or `end`. */
static struct rte_mbuf **add_simple_baseline(struct worker *worker, struct ingress *ingress,
					     struct rte_mbuf **next, struct rte_mbuf **end)
{
	__m128i own = _mm_setzero_si128();
	struct rte_mbuf **before;
	uint32_t bytes = 0;

	memcpy(&own, &ingress->edge->mac, sizeof(struct mac));
	do {
		before = add_run(&ingress->families[true], own, next, end, &bytes, true);
		next = add_run(&ingress->families[false], own, before, end, &bytes, false);
	} while (next != before);
	port_count_received(worker, ingress->edge, bytes);
	return next;
}

AVX2_COPY static struct rte_mbuf **add_simple_avx2(struct worker *worker, struct ingress *ingress,
						   struct rte_mbuf **next, struct rte_mbuf **end)
{
	return add_simple_baseline(worker, ingress, next, end);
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

/* The simple loop made only those tests that hold on every port. */
static void screen_batch(struct worker *worker, const struct port *port,
			 struct ingress_batch *batch, bool v4)
{
	size_t kept = 0;

	for (size_t i = 0; i < batch->count; i++) {
		if (!screen_admits(batch->flows[i].ip, v4, port->index)) {
			tap_write(worker, port->twin, batch->frames[i]);
			continue;
		}
		batch->flows[kept] = batch->flows[i];
		batch->frames[kept++] = batch->frames[i];
	}
	batch->count = kept;
}

static void add_any(struct worker *worker, struct ingress *ingress, struct rte_mbuf *m)
{
	struct port *port = ingress->edge;

	port_count_received(worker, port, m->pkt_len);
	if (had_tag(m) && m->pkt_len <= FRAME_MAX)
		restore_tag(m);
	if (m->data_len < sizeof(struct ethernet))
		worker_drop(worker, m, DROP_truncated);
	else if (m->pkt_len > FRAME_MAX)
		worker_drop(worker, m, DROP_too_big);
	else if (packet_ethernet(m)->type_be == htobe16(WIRE_ETHERTYPE))
		worker_drop(worker, m, DROP_mesh_on_edge);
	else if (is_for_ingress(port, m))
		ingress_add(worker, ingress, m);
	else if (port->twin != NULL)
		tap_write(worker, port->twin, m);
	else
		worker_drop(worker, m, DROP_foreign);
}

void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count)
{
	struct rte_mbuf **next = burst, **end = burst + count;
	struct ingress ingress;

	ingress_begin(&ingress, port);
	while ((next = FOR_CPU(worker, add_simple)(worker, &ingress, next, end)) < end)
		add_any(worker, &ingress, *next++);
	for (int v4 = 0; v4 <= 1 && !is_screened(port); v4++)
		if (unlikely(screen_is_restricted(v4, port->index)))
			screen_batch(worker, port, &ingress.families[v4], v4);
	ingress_finish(worker, &ingress);
}
