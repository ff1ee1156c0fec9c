/* The few edits that forwarding makes to an IP header. */
#pragma once

#include "dataplane/base/dpdk_compat.h"
#include "dataplane/base/packet.h"

#include <rte_ether.h>
#include <rte_ip.h>
#include <rte_tcp.h>

/* Updates a checksum for one changed word (RFC 1624). All three are as they lie in memory. */
static inline uint16_t checksum_replace(uint16_t checksum, uint16_t old, uint16_t new)
{
	uint32_t sum = (uint16_t)~checksum + (uint16_t)~old + new;

	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

static inline uint32_t word_at(const void *bytes)
{
	uint32_t word;

	memcpy(&word, bytes, sizeof(word));
	return word;
}

static inline bool ip_is_v4(const void *ip)
{
	return *(const uint8_t *)ip >> 4 == 4;
}

/* Without options or extension headers. */
static inline unsigned int ip_header_size(bool v4)
{
	return v4 ? sizeof(struct rte_ipv4_hdr) : sizeof(struct rte_ipv6_hdr);
}

static inline uint8_t ip_next_header(const void *ip, bool v4)
{
	return v4 ? ((const struct rte_ipv4_hdr *)ip)->next_proto_id
		  : ((const struct rte_ipv6_hdr *)ip)->proto;
}

static inline const void *ip_source(const void *ip, bool v4)
{
	return RTE_PTR_ADD(ip, v4 ? offsetof(struct rte_ipv4_hdr, src_addr)
				  : offsetof(struct rte_ipv6_hdr, src_addr));
}

static inline const void *ip_destination(const void *ip, bool v4)
{
	return RTE_PTR_ADD(ip, v4 ? offsetof(struct rte_ipv4_hdr, dst_addr)
				  : offsetof(struct rte_ipv6_hdr, dst_addr));
}

static inline uint32_t ip_address_hash(const void *address, bool v4)
{
	uint64_t hash = 0;

	for (size_t word = 0; word < (v4 ? 1 : 4); word++)
		hash = mix64(hash + word_at((const uint32_t *)address + word));
	return hash;
}

static inline unsigned int tcp_header_size(const struct rte_tcp_hdr *tcp)
{
	return (tcp->data_off >> 4) * 4U;
}

static inline uint8_t ip_ttl(const void *ip, bool v4)
{
	return v4 ? ((const struct rte_ipv4_hdr *)ip)->time_to_live
		  : ((const struct rte_ipv6_hdr *)ip)->hop_limits;
}

static inline void ip_decrement_ttl(void *ip, bool v4)
{
	uint8_t *word_start = (uint8_t *)ip + offsetof(struct rte_ipv4_hdr, time_to_live);
	struct rte_ipv4_hdr *header = ip;
	uint32_t word;

	if (!v4) {
		((struct rte_ipv6_hdr *)ip)->hop_limits--;
		return;
	}
	/* The TTL, the protocol and the checksum are one word. The sum seldom wraps round. */
	if (unlikely(header->hdr_checksum >= 0xfffe))
		header->hdr_checksum++;
	word = word_at(word_start) + (htobe16(0x0100) << 16) - 1;
	memcpy(word_start, &word, sizeof(word));
}

static inline uint8_t ip_traffic_class(const void *ip, bool v4)
{
	return v4 ? ((const struct rte_ipv4_hdr *)ip)->type_of_service
		  : be32toh(((const struct rte_ipv6_hdr *)ip)->vtc_flow) >> 20;
}

static inline void ip_mark_congested(void *ip, bool v4)
{
	struct rte_ipv4_hdr *header = ip;

	if (!v4) {
		((struct rte_ipv6_hdr *)ip)->vtc_flow |= htobe32(ECN_CE << 20);
		return;
	}
	header->hdr_checksum =
		checksum_replace(header->hdr_checksum, htobe16(header->type_of_service),
				 htobe16(header->type_of_service | ECN_CE));
	header->type_of_service |= ECN_CE;
}

/* The length that the header states, or 0 if it is malformed or more than `room`. */
static inline unsigned int ip_length(const void *ip, bool v4, unsigned int room)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	unsigned int length;

	if (v4) {
		length = be16toh(header4->total_length);
		if (likely(header4->version_ihl == RTE_IPV4_VHL_DEF))
			return likely(length >= sizeof(*header4) && length <= room) ? length : 0;
		if (header4->version_ihl < RTE_IPV4_VHL_DEF || header4->version_ihl > 0x4f ||
		    length < rte_ipv4_hdr_len(header4))
			return 0;
	} else {
		length = sizeof(*header6) + be16toh(header6->payload_len);
		if (unlikely(*(const uint8_t *)ip >> 4 != 6))
			return 0;
	}
	return likely(length <= room) ? length : 0;
}

static inline uint16_t ip_ethertype_be(bool v4)
{
	return v4 ? htobe16(RTE_ETHER_TYPE_IPV4) : htobe16(RTE_ETHER_TYPE_IPV6);
}
