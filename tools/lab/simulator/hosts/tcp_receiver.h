/* The receiving end of a TCP connection. It numbers segments, where the wire has bytes. */
#pragma once

#include "tools/lab/simulator/hosts/packet.h"

struct tcp_receiver {
	uint32_t next;             /* all before it have come */
	struct sack_block *blocks; /* what has come after a gap, in order */
	size_t block_count, block_room, latest_block;
	unsigned int unacknowledged;
};

/* Returns whether to acknowledge at once. */
bool tcp_receiver_take(struct tcp_receiver *receiver, uint32_t number);

/* Fills in `acknowledged` and the SACK blocks. */
void tcp_receiver_acknowledge(struct tcp_receiver *receiver, struct segment *ack);
