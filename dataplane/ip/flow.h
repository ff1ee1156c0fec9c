/* Which flow an IP packet belongs to. */
#pragma once

#include "dataplane/base/ip.h"
#include "dataplane/base/thread.h"

#include <netinet/in.h>
#include <nmmintrin.h>

/* A packet as ingress sees it. */
struct flow {
	/* The rules read this as a vector, in network order. */
	union {
		__m128i head;
		struct {
			uint32_t source_v4_be, destination_v4_be;
			union {
				uint32_t ports;
				struct {
					uint16_t source_port_be, destination_port_be;
				};
			};
			uint8_t protocol;
			uint8_t kind; /* enum flow_kind */
			uint8_t traffic_class;
			uint8_t host; /* 0 until it is labelled */
		};
	};
	uint32_t hash;
	uint16_t length;           /* of the IP packet, without any padding that the frame has */
	uint16_t transport_offset; /* if `kind` is not 0 */
	void *ip;
};

/* mesh_push() reads the end of a flow as a `struct payload_info`. */
#define FLOW_INFO_AT offsetof(struct flow, ports)

enum flow_kind {
	FLOW_FRAGMENT = 1,
	FLOW_LATER_FRAGMENT = 2,
	FLOW_EARLY_FRAGMENT = 4, /* a later one, that came before the first */
	FLOW_SYN = 8,
	FLOW_OPENING = 16, /* a SYN without ACK */
	FLOW_ICMP_ERROR = 32,
};

/* `length` is the packet's own, and has been checked. */
void flow_parse(struct worker *worker, struct flow *flow, uint8_t *ip, unsigned int length);

/* Only what the packet's own headers say, and no hash. Returns a fragment's identification. */
uint32_t flow_parse_headers(struct flow *flow, uint8_t *ip, unsigned int length);

/* With `answer`, the hash of packets that go the other way. */
static __rte_always_inline uint32_t flow_hash(const void *ip, bool v4, uint8_t protocol,
					      uint32_t both_ports, bool answer)
{
	const uint8_t *addresses = ip_source(ip, v4);
	const size_t size = 2 * (v4 ? sizeof(struct in_addr) : sizeof(struct in6_addr));
	uint64_t crc = protocol, word;

	for (size_t at = 0; at < size; at += sizeof(word)) {
		memcpy(&word, addresses + (answer && !v4 ? at ^ size / 2 : at), sizeof(word));
		crc = _mm_crc32_u64(crc, answer && v4 ? word << 32 | word >> 32 : word);
	}
	if (answer)
		both_ports = both_ports << 16 | both_ports >> 16;
	/* A CRC is linear, and the multiplication is not: the top bits choose the bucket. */
	return _mm_crc32_u32(crc, both_ports) * 0x9e3779b1U;
}

/* For a whole packet whose ports come right after the fixed header. */
static __rte_always_inline uint32_t flow_hash_simple(const void *ip, bool v4, bool answer)
{
	return flow_hash(ip, v4, ip_next_header(ip, v4),
			 word_at((const uint8_t *)ip + ip_header_size(v4)), answer);
}

/* For the same kind of packet. */
static __rte_always_inline void flow_parse_simple(struct flow *flow, void *ip, bool v4,
						  unsigned int length)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const uint8_t protocol = ip_next_header(ip, v4);
	const uint32_t both_ports = word_at(RTE_PTR_ADD(ip, ip_header_size(v4)));
	const uint32_t hash = flow_hash_simple(ip, v4, false);
	/* In IPv4, one load runs from the TTL to the ports. */
	const __m128i head =
		v4 ? _mm_shuffle_epi8(
			     _mm_loadu_si128((const void *)&header4->time_to_live),
			     _mm_setr_epi8(4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 1, -1, -1, -1))
		   : _mm_setr_epi32(0, 0, (int)both_ports, protocol);

	flow->head = _mm_insert_epi8(head, ip_traffic_class(ip, v4),
				     offsetof(struct flow, traffic_class));
	flow->hash = hash;
	flow->length = length;
	flow->ip = ip;
}
