/*
 * Holds a port just under what its links carry, so that the queue is ours and not the radio's.
 * Echoes never wait, control frames go first within a cap, and data waits in FQ-CoDel.
 *
 * The port's owner runs the shaper. The main thread sets its rate and reads its counters.
 */
#pragma once

#include "dataplane/port/port.h"

#define SHAPER_CONTROL_MAX 512

struct shaper {
	struct worker *worker;
	double busy_until_us; /* when the port will have sent all that it has been given */
	int64_t rate_checked_us;
	struct budget control_airtime;
	uint32_t control_head, control_count;
	struct rte_mbuf *control[SHAPER_CONTROL_MAX];

	float us_per_byte; /* for a frame to no one neighbour */
	uint32_t delay_us; /* smoothed wait of data */
	uint64_t enqueued, dropped;
	uint32_t sent_bytes[NEIGHBORS_MAX + 1];
	struct fq_codel queue;
};

/* How many data packets a port of this rate may queue. */
unsigned int shaper_limit(uint64_t rate_bps);

struct shaper *shaper_create(uint64_t rate_bps);
void shaper_set_rate(struct shaper *shaper, uint64_t rate_bps);

/* The airtime that the shaper allows for a byte on a link of this rate. */
float shaper_us_per_byte(double rate_bps);

static inline unsigned int shaper_backlog(const struct shaper *shaper)
{
	return LOAD(shaper->queue.packets) + LOAD(shaper->control_count);
}

void shaper_enqueue(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		    unsigned int count);

/* Sends what is due. Returns when more will be. */
int64_t shaper_run(struct worker *worker, struct port *port);
