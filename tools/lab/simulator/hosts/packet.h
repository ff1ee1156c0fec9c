/* Writes and reads the hosts' packets: TCP or UDP, over IPv4 or IPv6. */
#pragma once

#include "tools/lab/medium/frame.h"

/* What a packet says. UDP has only the first three. */
struct segment {
	uint32_t serial; /* the payload follows from it; in TCP it is the timestamp */
	unsigned int payload_bytes;
	int64_t sent_us;

	uint8_t flags;
	uint16_t mss; /* in a SYN */
	uint32_t sequence, acknowledged, echoed_serial;
	unsigned int sack_count;
	struct sack_block {
		uint32_t first, end;
	} sacks[3];
};

struct packet_addresses {
	struct prefix source, destination;
	uint16_t source_port, destination_port;
	uint8_t protocol, dscp;
};

enum packet_kind {
	PACKET_SOUND,
	PACKET_CORRUPT,
	PACKET_UNREACHABLE, /* ICMP, which a connection that is open takes no notice of */
	PACKET_TOO_BIG,     /* ICMP: the addresses are the refused packet's, and `mss` is the MTU */
};

/* Before the payload, with TCP's timestamps. */
unsigned int packet_header_bytes(uint8_t family, uint8_t protocol);

struct frame *packet_write(const struct packet_addresses *addresses, const struct segment *segment);
enum packet_kind packet_read(const struct frame *frame, struct packet_addresses *addresses,
			     struct segment *segment);
