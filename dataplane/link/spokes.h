/*
 * The queues of a port whose links do not take turns, as at the hub of many tunnels. Each link has
 * its own FQ-CoDel and its own pace, so a slow one holds up no other.
 *
 * They are part of the port's shaper, and belong to its worker.
 */
#pragma once

#include "common/ipc/messages.h"
#include "common/link/fq_codel.h"

/* Data packets, for each link and for all of a port's together */
#define SPOKE_QUEUE_MAX 1024
#define SPOKES_QUEUE_MAX 4096

/* What the shaper keeps for each queue. */
struct queue_meter {
	uint64_t enqueued, dropped;
	uint32_t delay_us; /* smoothed wait of data */
	int64_t rate_checked_us;
};

struct spoke {
	struct spoke *next;
	bool listed;
	double busy_until_us; /* when the link will have carried all that it has been given */
	struct fq_codel queue;
	struct queue_meter meter;
};

struct spokes {
	uint32_t packets;
	int64_t wake_us; /* when the first of the resting may send, or NEVER */
	struct spoke_list {
		struct spoke *head, *tail;
	} ready, resting;
	struct spoke *by_link[NEIGHBORS_MAX + 1];
};

void spokes_enqueue(struct spokes *spokes, struct spoke *spoke, struct fq_packet *packet,
		    uint32_t flow_hash, int64_t now_us);

/* From each link in turn that will be free by `ahead_us` from now. NULL until `wake_us`. */
struct fq_packet *spokes_dequeue(struct spokes *spokes, int64_t now_us, int64_t ahead_us);

/* As fq_resume(), for all links. */
void spokes_resume(struct spokes *spokes);
