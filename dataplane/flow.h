/* Which flow an IP packet belongs to. */
#pragma once

#include "ip.h"
#include "worker.h"

#include <nmmintrin.h>

/* The rules' ACL reads this in place, so it is in network order and in groups of four bytes. */
struct flow {
	uint8_t protocol;
	bool v4;
	bool fragment;
	bool later_fragment;
	uint8_t traffic_class;
	uint8_t unused;
	uint16_t transport_offset; /* from the IP header; 0 if the packet has no ports */
	union {
		uint32_t ports;
		struct {
			uint16_t source_port_be, destination_port_be;
		};
	};
	uint32_t hash;
	union {
		uint32_t v4_be;
		uint64_t v6[2];
	} source, destination;
};

struct fragments *fragments_create(void);

/* Options, extension headers and fragments. `flow` holds the addresses already. */
void flow_parse_unusual(struct worker *worker, struct flow *flow, const uint8_t *ip,
			unsigned int length);

static inline bool protocol_has_ports(uint8_t protocol)
{
	return protocol == IPPROTO_UDP || protocol == IPPROTO_TCP || protocol == IPPROTO_SCTP;
}

static inline void flow_read_ports(struct flow *flow, const uint8_t *ip, unsigned int offset,
				   unsigned int length)
{
	bool present = protocol_has_ports(flow->protocol) && offset + sizeof(flow->ports) <= length;

	flow->transport_offset = present ? offset : 0;
	flow->ports = 0;
	if (present)
		memcpy(&flow->ports, ip + offset, sizeof(flow->ports));
}

static inline uint32_t flow_hash(const struct flow *flow, uint32_t salt)
{
	uint64_t crc = flow->protocol;

	if (flow->v4) {
		crc = _mm_crc32_u64(crc,
				    (uint64_t)flow->source.v4_be << 32 | flow->destination.v4_be);
	} else {
		crc = _mm_crc32_u64(_mm_crc32_u64(crc, flow->source.v6[0]), flow->source.v6[1]);
		crc = _mm_crc32_u64(_mm_crc32_u64(crc, flow->destination.v6[0]),
				    flow->destination.v6[1]);
	}
	/* A CRC is linear, and the multiplication is not: the top bits choose the bucket. */
	return _mm_crc32_u32(crc, salt) * 0x9e3779b1U;
}

/* `length` is the packet's own, and has been checked. */
static inline void flow_parse(struct worker *worker, struct flow *flow, const void *ip, bool v4,
			      unsigned int length)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	bool usual;

	flow->v4 = v4;
	flow->fragment = flow->later_fragment = false;
	flow->traffic_class = ip_traffic_class(ip, v4);
	if (v4) {
		flow->protocol = header4->next_proto_id;
		flow->source.v4_be = header4->src_addr;
		flow->destination.v4_be = header4->dst_addr;
		usual = header4->version_ihl == 0x45 &&
			(header4->fragment_offset & ~htobe16(RTE_IPV4_HDR_DF_FLAG)) == 0;
	} else {
		flow->protocol = header6->proto;
		memcpy(&flow->source, header6->src_addr, sizeof(flow->source));
		memcpy(&flow->destination, header6->dst_addr, sizeof(flow->destination));
		usual = protocol_has_ports(flow->protocol);
	}
	if (likely(usual))
		flow_read_ports(flow, ip, v4 ? sizeof(*header4) : sizeof(*header6), length);
	else
		flow_parse_unusual(worker, flow, ip, length);
	flow->hash = flow_hash(flow, flow->ports);
}
