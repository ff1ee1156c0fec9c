/*
 * A TCP segment that only acknowledges, and when a later one makes it needless. The rules are those
 * of CAKE's ACK filter (Høiland-Jørgensen, Täht and Morton, 2018), and err towards keeping.
 */
#pragma once

#include "common/base/util.h"

#define TCP_SACK_BLOCKS 4

/* An IPv6 header, and a TCP header that is full of options. */
#define TCP_ACK_BYTES_MAX 100

struct tcp_ack {
	uint32_t
		stream; /* a hash of the connection, its own sequence number, class and ECN state */
	uint32_t number;
	struct tcp_sack {
		uint32_t first, end; /* counted from `number`; both 0 if there is no block */
	} sacks[TCP_SACK_BLOCKS];
};

/*
 * Returns false unless the IP packet is a bare acknowledgement: with no data, congestion mark or
 * report of a duplicate, no flag but ECN's, and no option but timestamps and SACK.
 */
bool tcp_ack_read(struct tcp_ack *ack, const uint8_t *ip, size_t length);

/* Whether the later one tells all that the earlier does, and more. */
bool tcp_ack_supersedes(const struct tcp_ack *later, const struct tcp_ack *earlier);
