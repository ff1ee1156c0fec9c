#include "dataplane/ip/flow.h"

#include <rte_tcp.h>

#define DATAGRAMS 4096
#define DATAGRAM_LIFE_US (2 * SEC)
#define EXTENSION_HEADERS_MAX 8

/* Only a datagram's first fragment has ports, so they are remembered for the rest. */
static struct {
	struct datagram {
		uint32_t key;
		uint32_t ports;
		int64_t seen_us;
	} datagrams[DATAGRAMS];
} __rte_cache_aligned fragments[WORKERS_MAX];

/* Whichever fragment comes first decides for all. */
static void follow_datagram(struct worker *worker, struct flow *flow, uint32_t id)
{
	uint32_t key = flow_hash(flow->ip, ip_is_v4(flow->ip), flow->protocol, id);
	struct datagram *datagram = &fragments[worker->index].datagrams[(key >> 16) % DATAGRAMS];

	if (datagram->key != key || worker->now_us - datagram->seen_us > DATAGRAM_LIFE_US)
		*datagram = (struct datagram){
			.key = key, .ports = flow->ports, .seen_us = worker->now_us};
	flow->ports = datagram->ports;
}

/* Returns the offset of the transport header, or of the data of a later fragment. */
static unsigned int skip_extensions(struct flow *flow, const uint8_t *ip, unsigned int length,
				    uint32_t *id)
{
	unsigned int offset = sizeof(struct rte_ipv6_hdr);

	for (int i = 0; i < EXTENSION_HEADERS_MAX && offset + 8 <= length; i++) {
		const uint8_t *extension = ip + offset;

		if (flow->protocol == IPPROTO_FRAGMENT) {
			flow->kind |= FLOW_FRAGMENT | ((extension[2] << 8 | extension[3]) >> 3 != 0
							       ? FLOW_LATER_FRAGMENT
							       : 0);
			flow->protocol = extension[0];
			memcpy(id, extension + 4, sizeof(*id));
			return offset + 8;
		}
		if (flow->protocol != IPPROTO_HOPOPTS && flow->protocol != IPPROTO_ROUTING &&
		    flow->protocol != IPPROTO_DSTOPTS)
			break;
		flow->protocol = extension[0];
		offset += 8 * (extension[1] + 1);
	}
	return offset;
}

static bool protocol_has_ports(uint8_t protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP;
}

void flow_parse(struct worker *worker, struct flow *flow, uint8_t *ip, unsigned int length)
{
	const bool v4 = ip_is_v4(ip);
	unsigned int offset;
	uint32_t id = 0;

	flow_parse_simple(flow, ip, v4, length);
	if (v4) {
		const struct rte_ipv4_hdr *header = (const void *)ip;
		uint16_t fragment = be16toh(header->fragment_offset);

		if (fragment & RTE_IPV4_HDR_OFFSET_MASK)
			flow->kind |= FLOW_FRAGMENT | FLOW_LATER_FRAGMENT;
		if (fragment & RTE_IPV4_HDR_MF_FLAG)
			flow->kind |= FLOW_FRAGMENT;
		id = header->packet_id;
		offset = rte_ipv4_hdr_len(header);
	} else {
		offset = skip_extensions(flow, ip, length, &id);
	}
	flow->ports = 0;
	if (protocol_has_ports(flow->protocol) && !(flow->kind & FLOW_LATER_FRAGMENT) &&
	    offset + sizeof(flow->ports) <= length) {
		memcpy(&flow->ports, ip + offset, sizeof(flow->ports));
		if (flow->protocol == IPPROTO_TCP &&
		    offset + sizeof(struct rte_tcp_hdr) <= length &&
		    (ip[offset + offsetof(struct rte_tcp_hdr, tcp_flags)] & RTE_TCP_SYN_FLAG)) {
			flow->kind |= FLOW_SYN;
			flow->syn_offset = offset;
		}
	}
	if (flow->kind & FLOW_FRAGMENT)
		follow_datagram(worker, flow, id);
	flow->hash = flow_hash(ip, v4, flow->protocol, flow->ports);
}
