/* The Internet checksum of RFC 1071. All sums are of words as they lie in memory. */
#pragma once

#include "dataplane/base/ip.h"

/* Adds to a sum that is not yet folded. Only the last piece may have an odd size. */
static inline uint64_t checksum_add(uint64_t sum, const void *data, size_t size)
{
	const uint8_t *bytes = data;
	uint32_t last = 0;

	/* The compiler makes a vector loop of this. */
	for (size_t i = 0; i < size / sizeof(last); i++)
		sum += word_at(bytes + i * sizeof(last));
	for (size_t i = 0; i < size % sizeof(last); i++)
		last |= (uint32_t)bytes[size - size % sizeof(last) + i] << 8 * i;
	return sum + last;
}

static inline uint16_t checksum_fold(uint64_t sum)
{
	return sum == 0 ? 0 : (sum - 1) % UINT16_MAX + 1;
}

/* TCP's and UDP's pseudo-header. A checksum that is left to a card holds just this, folded. */
static inline uint64_t checksum_pseudo_header(const void *ip, bool v4, uint8_t protocol,
					      uint16_t length)
{
	const size_t addresses = v4 ? offsetof(struct rte_ipv4_hdr, src_addr)
				    : offsetof(struct rte_ipv6_hdr, src_addr);

	return checksum_add(htobe16(protocol) + htobe16(length), (const uint8_t *)ip + addresses,
			    ip_header_size(v4) - addresses);
}

/* Completes such a checksum, which lies `at` bytes into what it covers. */
static inline void checksum_finish(uint8_t *covered, size_t size, size_t at, bool is_tcp)
{
	uint16_t checksum = ~checksum_fold(checksum_add(0, covered, size));

	/* RFC 768: in UDP a zero means that there is none. */
	if (checksum == 0 && !is_tcp)
		checksum = UINT16_MAX;
	memcpy(covered + at, &checksum, sizeof(checksum));
}

/* Also mends the checksum of an IPv4 header, whatever else has changed in it. */
static inline void ip_set_length(void *ip, bool v4, uint16_t length)
{
	struct rte_ipv4_hdr *header = ip;

	if (!v4) {
		((struct rte_ipv6_hdr *)ip)->payload_len = htobe16(length - ip_header_size(v4));
		return;
	}
	header->total_length = htobe16(length);
	header->hdr_checksum = 0;
	header->hdr_checksum = ~checksum_fold(checksum_add(0, ip, rte_ipv4_hdr_len(header)));
}
