/* Which flow an IP packet belongs to. */
#pragma once

#include "ip.h"
#include "worker.h"

#include <nmmintrin.h>

/*
 * The rules read this in place, so it is in network order and in groups of four bytes. All that
 * they need of IPv4 is in the first 16.
 */
struct flow {
	union {
		__m128i head;
		struct {
			uint8_t protocol;
			uint8_t kind; /* enum flow_kind */
			uint8_t traffic_class;
			uint8_t zero;
			union {
				uint32_t ports;
				struct {
					uint16_t source_port_be, destination_port_be;
				};
			};
			uint32_t source_v4_be, destination_v4_be;
		};
	};
	__m128i source_v6, destination_v6;
	uint32_t hash;
	uint32_t transport_offset; /* from the IP header; 0 if the packet has no ports */
};

enum flow_kind {
	FLOW_V4 = 1,
	FLOW_FRAGMENT = 2,
	FLOW_LATER_FRAGMENT = 4,
};

struct fragments *fragments_create(void);

/* Corrects `flow` for options, extension headers, fragments and protocols without ports. */
void flow_parse_unusual(struct worker *worker, struct flow *flow, const uint8_t *ip,
			unsigned int length);

static inline bool protocol_has_ports(uint8_t protocol)
{
	static const bool has_ports[UINT8_MAX + 1] = {
		[IPPROTO_TCP] = true, [IPPROTO_UDP] = true, [IPPROTO_SCTP] = true};

	return has_ports[protocol];
}

static __rte_always_inline uint32_t flow_hash(const struct flow *flow, bool v4, uint32_t salt)
{
	uint64_t crc = flow->protocol;

	if (v4) {
		crc = _mm_crc32_u64(crc, flow->head[1]);
	} else {
		crc = _mm_crc32_u64(_mm_crc32_u64(crc, flow->source_v6[0]), flow->source_v6[1]);
		crc = _mm_crc32_u64(_mm_crc32_u64(crc, flow->destination_v6[0]),
				    flow->destination_v6[1]);
	}
	/* A CRC is linear, and the multiplication is not: the top bits choose the bucket. */
	return _mm_crc32_u32(crc, salt) * 0x9e3779b1U;
}

/* `length` is the packet's own, and has been checked. */
static __rte_always_inline void flow_parse(struct worker *worker, struct flow *flow, const void *ip,
					   bool v4, unsigned int length)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	const unsigned int offset = v4 ? sizeof(*header4) : sizeof(*header6);
	const uint8_t protocol = v4 ? header4->next_proto_id : header6->proto;
	uint64_t addresses = 0, front;
	uint32_t transport_ports;

	memcpy(&transport_ports, (const char *)ip + offset, sizeof(transport_ports));
	if (v4) {
		memcpy(&addresses, (const char *)ip + offsetof(struct rte_ipv4_hdr, src_addr),
		       sizeof(addresses));
	} else {
		memcpy(&flow->source_v6, header6->src_addr, sizeof(flow->source_v6));
		memcpy(&flow->destination_v6, header6->dst_addr, sizeof(flow->destination_v6));
	}
	/* Stored as one vector, because it is read as one. */
	front = (uint64_t)transport_ports << 32 | ip_traffic_class(ip, v4) << 16 |
		(v4 ? FLOW_V4 << 8 : 0) | protocol;
	flow->head = _mm_set_epi64x((int64_t)addresses, (int64_t)front);
	flow->transport_offset = offset;
	flow->hash = flow_hash(flow, v4, transport_ports);
	if (unlikely(!protocol_has_ports(protocol) || length < offset + sizeof(transport_ports) ||
		     (v4 && (header4->version_ihl != RTE_IPV4_VHL_DEF ||
			     (header4->fragment_offset & ~htobe16(RTE_IPV4_HDR_DF_FLAG)) != 0))))
		flow_parse_unusual(worker, flow, ip, length);
}
