/*
 * Holds a port just under what its links carry, so that the queue is ours and not the radio's.
 * Echoes never wait, control frames go first within a cap, and data waits in FQ-CoDel.
 * Data for a link that has its fill of bytes in flight stays there, and holds up no other link.
 * At a hub, each link has a queue and a pace of its own (spokes.h), within the port's rate.
 *
 * The worker that owns the port runs the shaper. The main thread sets its rate and reads its
 * counters.
 */
#pragma once

#include "common/link/sending.h"
#include "dataplane/link/tally.h"
#include "dataplane/port/port.h"

#define SHAPER_CONTROL_MAX 512

/* Whether it may have several links that each take a way of their own across the Internet. */
static inline bool port_is_hub(const struct port_config *port)
{
	return port->tunnel.listen != 0 || port->tunnel.dial_count > 1;
}

/* How many data packets the port may queue. */
unsigned int shaper_limit(const struct port_config *port);

bool shaper_is_on(const struct port *port);

/* The packets that wait. Any thread may ask, about any port. */
unsigned int shaper_backlog(const struct port *port);

/*
 * If nothing waits, and there is credit for these `count` frames of data, books them and returns
 * true. The caller then sends them at once, and otherwise enqueues them.
 */
bool shaper_pass(const struct worker *worker, const struct port *port, const struct tally *data,
		 unsigned int count);

void shaper_enqueue(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		    unsigned int count);

/* Sends what is due. Returns when more will be. Any port may be given. */
int64_t shaper_run(struct worker *worker, struct port *port);

/* Whether data that had to wait may go, now that a limit has been raised. */
bool shaper_has_news(const struct port *port);

/* The rest is for the main thread, and for mesh ports. */

struct shaper_stats {
	uint64_t enqueued, dropped; /* data packets */
	uint32_t backlog, limit;
	uint32_t delay_us; /* smoothed wait of data */
};

void shaper_create(struct port *port);

/* Before any data is sent on it. */
void shaper_add_link(const struct port *port, uint16_t link);

void shaper_switch(const struct port *port, bool on);

/* Returns whether the port's owner should be woken. */
bool shaper_set_pacing(const struct port *port, uint16_t link, const struct pacing *orders);

/* Of the queue that the link's data waits in. Link 0 stands for any, except at a hub. */
struct shaper_stats shaper_stats(const struct port *port, uint16_t link);

/* All that has been sent on one of the port's links. It wraps. */
uint32_t shaper_sent_bytes(const struct port *port, uint16_t link);
