#include "dataplane/port/udp.h"

#include "common/wire/label.h"
#include "dataplane/base/ip.h"

#include <netinet/ip6.h>
#include <netinet/udp.h>
#include <rte_ether.h>

#define SOURCE_PORT_FIRST 0xc000

struct outer {
	struct ethernet ethernet;
	struct ip6_hdr ip;
	struct udphdr udp;
} __attribute__((packed, may_alias));

static const struct mac all_nodes_mac = {{0x33, 0x33, 0, 0, 0, 1}};
static const struct in6_addr all_nodes = {.s6_addr = {0xff, 0x02, [15] = 1}};

/*
 * The modified EUI-64 of RFC 4291, so that no address needs configuring or resolving. Many cards
 * spread UDP over their queues by its addresses alone, so a source varies a byte of the filler.
 */
static struct in6_addr link_local(const struct mac *mac, uint8_t entropy)
{
	const uint8_t *b = mac->bytes;

	return (struct in6_addr){.s6_addr = {0xfe, 0x80, [8] = b[0] ^ 2, b[1], b[2], 0xff,
					     0xfe ^ entropy, b[3], b[4], b[5]}};
}

void udp_encapsulate(struct rte_mbuf *m, bool with_ecn)
{
	struct ethernet inner = *packet_ethernet(m);
	const struct wire_header *header = packet_network(m);
	bool broadcast = mac_is_group(&inner.destination);
	uint16_t length_be = htobe16(m->data_len - sizeof(inner) + sizeof(struct udphdr));
	uint16_t source_port = SOURCE_PORT_FIRST | be32toh(header->flow_hash_be);
	struct outer *outer;
	uint32_t first_word;

	if (inner.type_be != htobe16(WIRE_ETHERTYPE))
		return;
	first_word = 6U << 28 | outer_class(header, DSCP_CS6, with_ecn) << 20;
	outer = packet_push(m, UDP_IPV6_OVERHEAD);
	/* The checksum is zero, as RFC 6935 lets a tunnel have it. */
	*outer = (struct outer){
		.ethernet = {broadcast ? all_nodes_mac : inner.destination, inner.source,
			     htobe16(RTE_ETHER_TYPE_IPV6)},
		.ip.ip6_ctlun.ip6_un1 = {htobe32(first_word), length_be, IPPROTO_UDP, 255},
		.ip.ip6_src = link_local(&inner.source,
					 be32toh(header->flow_hash_be) >> (LABEL_FLOW_BITS - 8)),
		.ip.ip6_dst = broadcast ? all_nodes : link_local(&inner.destination, 0),
		.udp = {.source = htobe16(source_port),
			.dest = htobe16(WIRE_UDP_PORT),
			.len = length_be},
	};
}

bool udp_decapsulate(struct rte_mbuf *m)
{
	const struct outer *outer = rte_pktmbuf_mtod(m, const struct outer *);
	struct ethernet inner = outer->ethernet;

	if (m->data_len < sizeof(*outer) || inner.type_be != htobe16(RTE_ETHER_TYPE_IPV6) ||
	    outer->ip.ip6_nxt != IPPROTO_UDP || outer->udp.dest != htobe16(WIRE_UDP_PORT) ||
	    outer->ip.ip6_src.s6_addr16[0] != htobe16(0xfe80))
		return true;
	if (!outer_class_take(RTE_PTR_ADD(outer, sizeof(*outer)),
			      ip_traffic_class(packet_network(m), false)))
		return false;
	if (mac_is_group(&inner.destination))
		inner.destination = MAC_BROADCAST;
	inner.type_be = htobe16(WIRE_ETHERTYPE);
	rte_pktmbuf_adj(m, UDP_IPV6_OVERHEAD);
	*packet_ethernet(m) = inner;
	return true;
}
