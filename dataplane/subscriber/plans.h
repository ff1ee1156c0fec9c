/*
 * Holds each subscriber to its plan. All workers draw on the plan's one pace, and each has its own
 * queue for what must wait, so a packet never changes worker. In it the hosts share fairly.
 */
#pragma once

#include "common/config/config.h"
#include "dataplane/base/thread.h"
#include "dataplane/subscriber/subscribers.h"

/* An IP packet in an mbuf. On its way DOWN it still has its mesh header. */
struct plan_packet {
	struct rte_mbuf *m;
	const void *ip;
	uint32_t length, flow_hash;
};

/* Returns true if the packet may go on. Otherwise it has been taken. */
bool plans_admit(struct worker *worker, enum direction way, struct plan_packet packet);

/* Fills in up to SHORT_BURST packets whose time has come. Returns how many. */
unsigned int plans_take_ready(struct worker *worker, enum direction way, struct rte_mbuf **ready);

/* When the next will be ready, or NEVER. */
int64_t plans_deadline(const struct worker *worker, enum direction way);

/* The rest is for the main thread. */

/* How many packets may wait at each worker. */
unsigned int plans_buffers(const struct config *config);
void plans_init(const struct config *config);

/* Makes the queues, before the first subscriber is listed. */
void plans_prepare(void);

/* All but the rate, since the place was first used. */
struct traffic_use plans_use(uint32_t place, enum direction way);
