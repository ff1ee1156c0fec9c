/* Picks a flow's gateway, among several nodes that announce its destination, and keeps it there. */
#pragma once

#include "common/ipc/messages.h"
#include "common/path/path_choice.h"
#include "common/path/pins.h"

/* What a packet tells of its flow's age. */
enum flow_stage {
	STAGE_UNKNOWN, /* not TCP */
	STAGE_OPENING, /* a SYN without ACK */
	STAGE_OPEN,
	STAGE_ANSWERING, /* a SYN with ACK, on its way to a gateway */
};

struct gateway_group {
	struct msg_group members;
	/* Until then, a flow of unknown age is taken to have been using the incumbent. */
	int64_t incumbent_until_us;
};

/* How many flows one worker has lately opened through the nth gateway of any group. Starts zeroed.
 */
struct gateway_turns {
	int64_t counted_us;
	float total, flows[GATEWAYS_MAX];
};

struct gateway_context {
	struct pins *pins;
	int64_t now_us;
	uint64_t *unpinned;          /* counts the packets whose flows found no room */
	struct gateway_turns *turns; /* may be NULL */
};

/* The gateway for a packet to the group. The table may have no path to it. */
uint16_t gateway_choose(struct gateway_context context, const struct gateway_group *group,
			const struct path_table *table, uint32_t flow_hash, enum flow_stage stage);

/* A packet came from `gateway`, and its answers will have this hash. Returns where they will go. */
uint16_t gateway_learn(struct gateway_context context, uint32_t flow_hash, enum flow_stage stage,
		       uint16_t gateway);
