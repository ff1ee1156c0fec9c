/*
 * A conversation between two hosts, in real IP packets. Every packet has a serial number, and a
 * payload that follows from it, so that its receiver can tell one that is repeated or altered.
 */
#pragma once

#include "tools/lab/simulator/hosts/meter.h"
#include "tools/lab/simulator/hosts/packet.h"
#include "tools/lab/simulator/world/machine.h"

#define FLOWS_MAX 50000

enum flow_side {
	SIDE_SENDER,
	SIDE_RECEIVER,
};

struct host {
	struct machine *machine;
	struct prefix address;
	bool is_internet; /* it answers through whichever gateway its peer's last packet took */
};

struct flow {
	void (*receive)(struct flow *flow, enum flow_side at, const struct segment *segment);
	struct meter *meter;
	uint8_t protocol, dscp;
	struct host hosts[2];

	/* Set by flow_open() */
	enum flow_side client;
	uint16_t client_port;
	unsigned int path_mtu;
	struct flow_direction {
		uint32_t sent, highest_seen;
		uint8_t *seen; /* a bit for each that was sent */
	} from[2];
};

/* What must never happen to a host. */
extern struct delivery_faults {
	uint64_t duplicated, corrupted, misdelivered;
} delivery_faults;

/* The receiver is the client, unless it is the Internet. The flow must last the run. */
void flow_open(struct flow *flow);

/* The most that a packet carries, with room for TCP's timestamps. */
unsigned int flow_payload_max(const struct flow *flow);

/* Returns the packet's serial number. */
uint32_t flow_send(struct flow *flow, enum flow_side from, struct segment segment);

/* For `struct machine`. */
void flow_deliver(struct machine *machine, struct frame *frame);
