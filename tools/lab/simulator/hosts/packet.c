#include "tools/lab/simulator/hosts/packet.h"

#include "common/wire/wire.h"

#include <netinet/icmp6.h>
#include <netinet/ip6.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>

struct tcp_head {
	struct tcphdr tcp;
	uint32_t timestamp_kind_be, serial_be, echoed_serial_be;
};

/* The stamp counts as payload. */
struct udp_head {
	struct udphdr udp;
	uint32_t serial;
	int64_t sent_us;
} __attribute__((packed));

static const unsigned int stamp_bytes = sizeof(struct udp_head) - sizeof(struct udphdr);

static unsigned int ip_header_bytes(uint8_t family)
{
	return family == 4 ? sizeof(struct ip) : sizeof(struct ip6_hdr);
}

unsigned int packet_header_bytes(uint8_t family, uint8_t protocol)
{
	return ip_header_bytes(family) +
	       (protocol == IPPROTO_TCP ? sizeof(struct tcp_head) : sizeof(struct udphdr));
}

/* RFC 1071. */
static uint16_t ones_sum(uint64_t sum, const void *data, size_t size)
{
	uint32_t word;
	size_t at = 0;

	for (; at + sizeof(word) <= size; at += sizeof(word)) {
		memcpy(&word, (const char *)data + at, sizeof(word));
		sum += word;
	}
	word = 0;
	memcpy(&word, (const char *)data + at, size - at);
	return (sum + word + UINT16_MAX - 1) % UINT16_MAX + 1;
}

static uint16_t transport_checksum(const struct packet_addresses *addresses, const void *transport,
				   unsigned int size)
{
	uint64_t sum = htobe16(addresses->protocol) + htobe16(size);

	sum = ones_sum(sum, addresses->source.address, sizeof(addresses->source.address));
	sum = ones_sum(sum, addresses->destination.address, sizeof(addresses->source.address));
	return ~ones_sum(sum, transport, size);
}

/* It is good until the next call. */
static const void *payload_of(const struct packet_addresses *addresses, uint32_t serial,
			      size_t size)
{
	static uint32_t words[FRAME_MAX / sizeof(uint32_t)];
	const uint64_t key = mix64((uint64_t)addresses->source_port << 48 |
				   (uint64_t)addresses->destination_port << 32 | serial);
	uint32_t word = key >> 32;

	for (size_t i = 0; i < howmany(size, sizeof(word)); i++, word += (uint32_t)key)
		words[i] = word;
	return words;
}

/* Options are padded at the front, as Linux pads them. */
static uint32_t option_be(uint8_t kind, uint8_t length)
{
	return htobe32(TCPOPT_NOP << 24 | TCPOPT_NOP << 16 | kind << 8 | length);
}

static unsigned int write_tcp(void *header, const struct segment *segment)
{
	struct tcp_head head = {{.th_seq = htobe32(segment->sequence),
				 .th_ack = htobe32(segment->acknowledged),
				 .th_flags = segment->flags,
				 .th_win = UINT16_MAX},
				option_be(TCPOPT_TIMESTAMP, TCPOLEN_TIMESTAMP),
				htobe32(segment->serial),
				htobe32(segment->echoed_serial)};
	uint32_t options[1 + 2 * ARRAY_SIZE(segment->sacks)];
	unsigned int words = 0;

	if (segment->flags & TH_SYN)
		options[words++] =
			htobe32(TCPOPT_MAXSEG << 24 | TCPOLEN_MAXSEG << 16 | segment->mss);
	else if (segment->sack_count > 0)
		options[words++] = option_be(TCPOPT_SACK, 2 + 8 * segment->sack_count);
	for (unsigned int i = 0; i < segment->sack_count; i++) {
		options[words++] = htobe32(segment->sacks[i].first);
		options[words++] = htobe32(segment->sacks[i].end);
	}
	head.tcp.th_off = sizeof(head) / 4 + words;
	memcpy(header, &head, sizeof(head));
	memcpy((char *)header + sizeof(head), options, 4 * words);
	return 4 * head.tcp.th_off;
}

static void write_ip(void *header, const struct packet_addresses *addresses, unsigned int size)
{
	struct ip v4 = {5,
			4,
			addresses->dscp << 2,
			htobe16(sizeof(v4) + size),
			.ip_off = htobe16(IP_DF),
			.ip_ttl = IPDEFTTL,
			.ip_p = addresses->protocol};
	struct ip6_hdr v6 = {{{htobe32(6U << 28 | addresses->dscp << 22), htobe16(size),
			       addresses->protocol, IPDEFTTL}}};

	if (addresses->source.family == 4) {
		memcpy(&v4.ip_src, addresses->source.address, sizeof(v4.ip_src));
		memcpy(&v4.ip_dst, addresses->destination.address, sizeof(v4.ip_dst));
		v4.ip_sum = ~ones_sum(0, &v4, sizeof(v4));
		memcpy(header, &v4, sizeof(v4));
	} else {
		memcpy(&v6.ip6_src, addresses->source.address, sizeof(v6.ip6_src));
		memcpy(&v6.ip6_dst, addresses->destination.address, sizeof(v6.ip6_dst));
		memcpy(header, &v6, sizeof(v6));
	}
}

struct frame *packet_write(const struct packet_addresses *addresses, const struct segment *segment)
{
	const unsigned int offset =
		sizeof(struct ethernet) + ip_header_bytes(addresses->source.family);
	const bool is_tcp = addresses->protocol == IPPROTO_TCP;
	const unsigned int filled = segment->payload_bytes - (is_tcp ? 0 : stamp_bytes);
	union {
		struct tcphdr tcp;
		struct udp_head stamped;
		uint8_t longest[60];
	} head;
	const unsigned int head_size = is_tcp ? write_tcp(&head, segment) : sizeof(head.stamped);
	struct frame *frame = frame_create(NULL, offset + head_size + filled);
	uint8_t *transport = frame->bytes + offset;
	uint16_t checksum;

	if (!is_tcp)
		head.stamped = (struct udp_head){{.uh_ulen = htobe16(head_size + filled)},
						 segment->serial,
						 segment->sent_us};
	/* Both protocols begin with the ports. */
	head.tcp.th_sport = htobe16(addresses->source_port);
	head.tcp.th_dport = htobe16(addresses->destination_port);
	memset(frame->bytes, 0, sizeof(struct ethernet));
	write_ip(frame->bytes + sizeof(struct ethernet), addresses, head_size + filled);
	memcpy(transport, &head, head_size);
	memcpy(transport + head_size, payload_of(addresses, segment->serial, filled), filled);
	checksum = transport_checksum(addresses, transport, head_size + filled);
	memcpy(transport +
		       (is_tcp ? offsetof(struct tcphdr, th_sum) : offsetof(struct udphdr, uh_sum)),
	       &checksum, sizeof(checksum));
	return frame;
}

/* Also reads the ports. Returns the transport's size, or -1 for a header that is not sound. */
static int read_ip(const uint8_t *header, struct packet_addresses *addresses)
{
	const uint8_t family = header[0] >> 4;
	uint16_t ports_be[2];
	struct ip6_hdr v6;
	struct ip v4;

	memcpy(ports_be, header + ip_header_bytes(family), sizeof(ports_be));
	*addresses = (struct packet_addresses){.source_port = be16toh(ports_be[0]),
					       .destination_port = be16toh(ports_be[1])};
	if (family == 4) {
		memcpy(&v4, header, sizeof(v4));
		addresses->source = prefix_make(4, &v4.ip_src, 32);
		addresses->destination = prefix_make(4, &v4.ip_dst, 32);
		addresses->protocol = v4.ip_p;
		return ones_sum(0, &v4, sizeof(v4)) == UINT16_MAX
			       ? be16toh(v4.ip_len) - (int)sizeof(v4)
			       : -1;
	}
	memcpy(&v6, header, sizeof(v6));
	addresses->source = prefix_make(6, &v6.ip6_src, 128);
	addresses->destination = prefix_make(6, &v6.ip6_dst, 128);
	addresses->protocol = v6.ip6_nxt;
	return be16toh(v6.ip6_plen);
}

/* Returns the header's size. */
static unsigned int read_tcp(const uint8_t *header, struct segment *segment)
{
	uint32_t options[1 + 2 * ARRAY_SIZE(segment->sacks)] = {0};
	struct tcp_head head;
	unsigned int option_bytes;

	memcpy(&head, header, sizeof(head));
	option_bytes = MIN(4 * head.tcp.th_off - sizeof(head), sizeof(options));
	memcpy(options, header + sizeof(head), option_bytes);
	*segment = (struct segment){.serial = be32toh(head.serial_be),
				    .flags = head.tcp.th_flags,
				    .mss = (uint16_t)be32toh(options[0]),
				    .sequence = be32toh(head.tcp.th_seq),
				    .acknowledged = be32toh(head.tcp.th_ack),
				    .echoed_serial = be32toh(head.echoed_serial_be),
				    .sack_count = option_bytes / sizeof(struct sack_block)};
	for (unsigned int i = 0; i < segment->sack_count; i++)
		segment->sacks[i] = (struct sack_block){be32toh(options[1 + 2 * i]),
							be32toh(options[2 + 2 * i])};
	return sizeof(head) + option_bytes;
}

static unsigned int read_udp(const uint8_t *header, struct segment *segment)
{
	struct udp_head head;

	memcpy(&head, header, sizeof(head));
	*segment = (struct segment){head.serial, stamp_bytes, head.sent_us};
	return sizeof(head);
}

/* ICMP and ICMPv6 have the MTU in the same place. */
static enum packet_kind read_icmp(const uint8_t *header, struct packet_addresses *addresses,
				  struct segment *segment)
{
	struct icmphdr icmp;

	memcpy(&icmp, header, sizeof(icmp));
	segment->mss = be16toh(icmp.un.frag.mtu);
	if (read_ip(header + sizeof(icmp), addresses) < 0)
		return PACKET_CORRUPT;
	if (addresses->source.family == 4 && icmp.type == ICMP_DEST_UNREACH)
		return icmp.code == ICMP_FRAG_NEEDED ? PACKET_TOO_BIG : PACKET_UNREACHABLE;
	if (icmp.type == ICMP6_PACKET_TOO_BIG)
		return PACKET_TOO_BIG;
	return icmp.type == ICMP6_DST_UNREACH ? PACKET_UNREACHABLE : PACKET_CORRUPT;
}

enum packet_kind packet_read(const struct frame *frame, struct packet_addresses *addresses,
			     struct segment *segment)
{
	const uint8_t *ip = frame->bytes + sizeof(struct ethernet);
	const uint8_t *transport = ip + ip_header_bytes(ip[0] >> 4);
	const ptrdiff_t size = frame->bytes + frame->length - transport;
	unsigned int head_size;

	if (size < (ptrdiff_t)sizeof(struct udp_head) || read_ip(ip, addresses) != size)
		return PACKET_CORRUPT;
	if (addresses->protocol == IPPROTO_ICMP || addresses->protocol == IPPROTO_ICMPV6)
		return size >= (ptrdiff_t)(sizeof(struct icmphdr) + sizeof(struct ip6_hdr) +
					   sizeof(struct udphdr))
			       ? read_icmp(transport, addresses, segment)
			       : PACKET_CORRUPT;
	if (transport_checksum(addresses, transport, size) != 0)
		return PACKET_CORRUPT;
	head_size = (addresses->protocol == IPPROTO_TCP ? read_tcp : read_udp)(transport, segment);
	segment->payload_bytes += size - head_size;
	return memcmp(transport + head_size,
		      payload_of(addresses, segment->serial, size - head_size),
		      size - head_size) == 0
		       ? PACKET_SOUND
		       : PACKET_CORRUPT;
}
