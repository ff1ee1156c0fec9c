#include "dataplane/ip/flow.h"

#include "dataplane/ip/fragments.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <rte_tcp.h>

#define EXTENSION_HEADERS_MAX 8
#define ICMP_HEADER_SIZE 8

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

/* The same for IPv4. */
static unsigned int skip_options(struct flow *flow, const struct rte_ipv4_hdr *ip, uint32_t *id)
{
	const uint16_t fragment = be16toh(ip->fragment_offset);

	if (fragment & RTE_IPV4_HDR_OFFSET_MASK)
		flow->kind |= FLOW_FRAGMENT | FLOW_LATER_FRAGMENT;
	if (fragment & RTE_IPV4_HDR_MF_FLAG)
		flow->kind |= FLOW_FRAGMENT;
	*id = ip->packet_id;
	return rte_ipv4_hdr_len(ip);
}

static bool protocol_has_ports(uint8_t protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP;
}

/* The types that quote a packet: RFC 792, and RFC 4443 2.1. */
static bool is_icmp_error(bool v4, uint8_t protocol, uint8_t type)
{
	if (!v4)
		return protocol == IPPROTO_ICMPV6 && !(type & ICMP6_INFOMSG_MASK);
	return protocol == IPPROTO_ICMP &&
	       (type == ICMP_DEST_UNREACH || type == ICMP_TIME_EXCEEDED ||
		type == ICMP_PARAMETERPROB);
}

static void parse_transport(struct flow *flow, bool v4, const uint8_t *header, unsigned int length)
{
	const struct rte_tcp_hdr *tcp = (const void *)header;

	if (protocol_has_ports(flow->protocol) && length >= sizeof(flow->ports))
		flow->ports = word_at(header);
	if (flow->protocol == IPPROTO_TCP && length >= sizeof(*tcp) &&
	    (tcp->tcp_flags & RTE_TCP_SYN_FLAG))
		flow->kind |= FLOW_SYN | (tcp->tcp_flags & RTE_TCP_ACK_FLAG ? 0 : FLOW_OPENING);
	if (length >= ICMP_HEADER_SIZE + ip_header_size(v4) &&
	    is_icmp_error(v4, flow->protocol, header[0]) &&
	    ip_is_v4(header + ICMP_HEADER_SIZE) == v4)
		flow->kind |= FLOW_ICMP_ERROR;
}

uint32_t flow_parse_headers(struct flow *flow, uint8_t *ip, unsigned int length)
{
	const bool v4 = ip_is_v4(ip);
	unsigned int offset;
	uint32_t id = 0;

	flow_parse_simple(flow, ip, v4, length);
	offset = v4 ? skip_options(flow, flow->ip, &id) : skip_extensions(flow, ip, length, &id);
	flow->transport_offset = offset;
	flow->ports = 0;
	if (!(flow->kind & FLOW_LATER_FRAGMENT) && offset < length)
		parse_transport(flow, v4, ip + offset, length - offset);
	return id;
}

/* An error belongs to the connection that it quotes, whose gateway alone can translate it. */
static uint32_t hash_of_quoted(const struct flow *error, bool v4)
{
	const unsigned int offset = error->transport_offset + ICMP_HEADER_SIZE;
	struct flow quoted;

	flow_parse_headers(&quoted, (uint8_t *)error->ip + offset, error->length - offset);
	return flow_hash(quoted.ip, v4, quoted.protocol, quoted.ports, true);
}

/* Returns false if the fragment is early. Its hash is then that of its datagram. */
static bool follow_datagram(const struct worker *worker, struct flow *flow, bool v4, uint32_t id)
{
	const uint32_t datagram = flow_hash(flow->ip, v4, flow->protocol, id, false);

	if (!(flow->kind & FLOW_LATER_FRAGMENT)) {
		fragments_remember(worker, datagram, flow->ports);
		return true;
	}
	if (fragments_recall(worker, datagram, &flow->ports))
		return true;
	flow->kind |= FLOW_EARLY_FRAGMENT;
	flow->hash = datagram;
	return false;
}

void flow_parse(struct worker *worker, struct flow *flow, uint8_t *ip, unsigned int length)
{
	const bool v4 = ip_is_v4(ip);
	const uint32_t id = flow_parse_headers(flow, ip, length);

	if ((flow->kind & FLOW_FRAGMENT) && !follow_datagram(worker, flow, v4, id))
		return;
	if ((flow->kind & (FLOW_ICMP_ERROR | FLOW_FRAGMENT)) == FLOW_ICMP_ERROR)
		flow->hash = hash_of_quoted(flow, v4);
	else
		flow->hash = flow_hash(ip, v4, flow->protocol, flow->ports, false);
}
