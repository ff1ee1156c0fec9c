/* What the data plane tells the operator about bonding. */
#pragma once

#include "common/base/address.h"
#include "common/wire/bond.h"

#define BONDS_LISTED_MAX 32

/* A flow that this node bonds. */
struct bond_status {
	uint16_t node;         /* 0: there is none */
	uint32_t target, rule; /* of its path set */
	uint8_t protocol;
	uint16_t source_port, destination_port; /* 0 if it has none */
	struct prefix source, destination;
	float rate_bps;
	uint32_t queue_wait_us, reorder_wait_us; /* here, and at the far end */
	struct strand_status {
		uint64_t route_hash;
		float rate_bps;
		uint8_t role; /* enum strand_role */
	} strands[BOND_STRANDS];
};

/* Of the bonded and copied flows that end at this node. */
struct reorder_counters {
	uint64_t packets, waited_us; /* given out in order */
	uint64_t missed;             /* numbers that never came in time */
	uint64_t held, held_limit;
};

enum strand_role {
	STRAND_ABSENT,
	STRAND_RESTING,  /* it lost packets */
	STRAND_ON_TRIAL, /* it carries spare copies, which show its delay and loss at no risk */
	STRAND_STANDBY,  /* sound, but so late that the flow would be the slower for it */
	STRAND_USED,
};
