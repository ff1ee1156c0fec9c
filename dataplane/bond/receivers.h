/* The bonded and copied flows that end here (common/path/reorder.h). One worker owns each. */
#pragma once

#include "common/ipc/bond_status.h"
#include "dataplane/base/thread.h"

/* For each worker. */
#define RECEIVERS_MAX 4096

/* The worker that a frame is for. Its payload is no shorter than a bond's header. */
unsigned int receiver_worker(struct wire_header *header);

/* Takes such frames, on their worker. */
void receivers_take(struct worker *worker, struct rte_mbuf **frames, unsigned int count);

/* Gives up on gaps, and sends reports. Returns when to call again. */
int64_t receivers_run(struct worker *worker, int64_t deadline_us);

/* The rest is for the main thread. */

/* `held_most`: the packets that a worker may hold for their turn. */
void receivers_init(unsigned int held_most);

struct reorder_counters receivers_counters(void);
