#include "common/wire/tcp_ack.h"

#include "common/wire/wire.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>

/* AE, CWR and ECE, in the word that begins with the header's length. */
#define ECN_FLAGS 0x01c0
#define ALL_FLAGS 0x0fff

static uint32_t number_at(const uint8_t *bytes)
{
	uint32_t number_be;

	memcpy(&number_be, bytes, sizeof(number_be));
	return be32toh(number_be);
}

static bool block_holds(struct tcp_sack outer, struct tcp_sack inner)
{
	return outer.first <= inner.first && inner.end <= outer.end;
}

/* A first block below the acknowledgement, or inside the second, reports a duplicate (RFC 2883). */
static bool read_sacks(struct tcp_ack *ack, const uint8_t *blocks, size_t size)
{
	if (size == 0 || size % sizeof(struct tcp_sack) != 0 || ack->sacks[0].end != 0)
		return false;
	for (struct tcp_sack *sack = ack->sacks; size > 0; sack++) {
		*sack = (struct tcp_sack){number_at(blocks) - ack->number,
					  number_at(blocks + 4) - ack->number};
		if (sack->first == 0 || sack->first >= sack->end || sack->end > INT32_MAX)
			return false;
		blocks += sizeof(*sack);
		size -= sizeof(*sack);
	}
	return !block_holds(ack->sacks[1], ack->sacks[0]);
}

/* They are at most 40 bytes, and so hold at most four blocks. */
static bool read_options(struct tcp_ack *ack, const uint8_t *at, const uint8_t *end)
{
	while (at < end && at[0] != TCPOPT_EOL) {
		if (at[0] == TCPOPT_NOP) {
			at++;
			continue;
		}
		if (end - at < 2 || at[1] < 2 || at[1] > end - at)
			return false;
		if (at[0] == TCPOPT_SACK ? !read_sacks(ack, at + 2, at[1] - 2)
					 : at[0] != TCPOPT_TIMESTAMP || at[1] != TCPOLEN_TIMESTAMP)
			return false;
		at += at[1];
	}
	return true;
}

/* The header's size, or 0 unless a whole TCP segment follows its fixed part. */
static size_t read_ip(const uint8_t *ip, uint8_t *traffic_class)
{
	const uint32_t first = number_at(ip);

	if (first >> 28 == 6) {
		*traffic_class = first >> 20;
		return ip[offsetof(struct ip6_hdr, ip6_nxt)] == IPPROTO_TCP ? sizeof(struct ip6_hdr)
									    : 0;
	}
	*traffic_class = first >> 16;
	if (first >> 24 != 0x45 || ip[offsetof(struct ip, ip_p)] != IPPROTO_TCP ||
	    (number_at(ip + offsetof(struct ip, ip_id)) & (IP_MF | IP_OFFMASK)) != 0)
		return 0;
	return sizeof(struct ip);
}

bool tcp_ack_read(struct tcp_ack *ack, const uint8_t *ip, size_t length)
{
	const uint8_t *tcp, *addresses;
	uint8_t traffic_class;
	uint64_t stream;
	uint16_t flags;
	size_t size;

	if (length < sizeof(struct ip) || (size = read_ip(ip, &traffic_class)) == 0 ||
	    length < size + sizeof(struct tcphdr) || (traffic_class & ECN_MASK) == ECN_CE)
		return false;
	tcp = ip + size;
	flags = number_at(tcp + offsetof(struct tcphdr, th_ack) + 4) >> 16;
	if (size + 4 * (size_t)(flags >> 12) != length ||
	    (flags & ALL_FLAGS & ~ECN_FLAGS) != TH_ACK)
		return false;

	/* The addresses, the ports and the sequence number lie in a row. */
	addresses = ip + (size == sizeof(struct ip) ? offsetof(struct ip, ip_src)
						    : offsetof(struct ip6_hdr, ip6_src));
	stream = (uint64_t)traffic_class << 16 | (flags & ECN_FLAGS);
	for (const uint8_t *at = addresses; at < tcp + offsetof(struct tcphdr, th_ack); at += 4)
		stream = mix64(stream ^ (uint64_t)number_at(at) << 32);
	*ack = (struct tcp_ack){(uint32_t)stream, number_at(tcp + offsetof(struct tcphdr, th_ack))};
	return read_options(ack, tcp + sizeof(struct tcphdr), ip + length);
}

/* Whether `ack`, whose number is `ahead` of the other's, tells of all of the other's blocks. */
static bool tells_of_blocks(const struct tcp_ack *ack, const struct tcp_ack *other, uint32_t ahead)
{
	for (const struct tcp_sack *sack = other->sacks; sack < other->sacks + TCP_SACK_BLOCKS;
	     sack++) {
		bool told = sack->end <= ahead;

		for (unsigned int i = 0; i < TCP_SACK_BLOCKS; i++)
			told |= block_holds((struct tcp_sack){ack->sacks[i].first + ahead,
							      ack->sacks[i].end + ahead},
					    *sack);
		if (!told)
			return false;
	}
	return true;
}

bool tcp_ack_supersedes(const struct tcp_ack *later, const struct tcp_ack *earlier)
{
	const uint32_t ahead = later->number - earlier->number;

	if (later->stream != earlier->stream || ahead > INT32_MAX ||
	    !tells_of_blocks(later, earlier, ahead))
		return false;
	/* A sender without SACK counts duplicates, and the first of a gap is news to any sender. */
	return ahead > 0 || (earlier->sacks[0].end != 0 && !tells_of_blocks(earlier, later, 0));
}
