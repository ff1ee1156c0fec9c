/*
 * Holds a port just under what its links carry, so that the queue is ours and not the radio's.
 *
 * Each link has a queue and a pace of its own. In it, echoes never wait, control frames go first
 * within a cap, and data waits in FQ-CoDel, which is fair by subscriber. The links that may send
 * take turns at the port's time, by deficit round robin. A byte costs that time at the link's
 * ceiling: so turns go by airtime where a radio tells each link's rate, and otherwise by bytes.
 *
 * A host's TCP acknowledgement replaces one that waits before it, and that it makes needless.
 *
 * While no data waits, any worker books the port's time for a whole burst, and sends that itself.
 * The worker that owns the port runs the queues. The main thread sets the rates and reads the
 * counters.
 */
#pragma once

#include "common/link/monitor.h"
#include "common/queue/fq_codel.h"
#include "dataplane/link/tally.h"

/* How many frames the port may queue. */
unsigned int shaper_buffers(const struct port_config *port);

bool shaper_is_on(const struct port *port);

/* The frames that wait. Any thread may ask, about any port. */
unsigned int shaper_backlog(const struct port *port);

/* Whether data waits. Any thread may ask, about any port. */
bool shaper_holds_data(unsigned int port);

/* At the link's present pace. Any worker may ask. */
float shaper_airtime_us(const struct link *link, size_t frame_bytes);

/*
 * For any worker. If no data waits, and there is credit for this data, books it and returns true.
 * The caller then sends it at once.
 */
bool shaper_bypass(const struct worker *worker, const struct port *port, const struct tally *data);

/* The same, but books nothing. */
bool shaper_could_bypass(const struct worker *worker, const struct port *port,
			 const struct tally *data);

/*
 * For any worker. While the mesh port is flooded, what to ask with fq_refuses() whether a frame
 * would only push another out. Otherwise NULL.
 */
const struct fq_pool *shaper_flood(const struct worker *worker, const struct port *port);

/* Counts such frames as offered and dropped, frees them, and clears their tally. */
void shaper_drop_refused(struct worker *worker, struct rte_mbuf **frames, unsigned int count,
			 struct tally *tally);

/* The next five are for the port's owner. */

/* The data that waits for the link, and that of other links which waits only for the port. */
unsigned int shaper_packets_before(const struct link *link);

void shaper_enqueue(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		    unsigned int count);

/* Sends what is due. Returns when more will be. Any port may be given. */
int64_t shaper_run(struct worker *worker, struct port *port);

/* The link may have more to send than it last had: a limit has risen, or a frame is asked for. */
void shaper_resume_link(const struct worker *worker, const struct link *link);

/* Drops all that waits for the link. The worker does not touch its queue again. */
void shaper_drain_link(struct worker *worker, const struct link *link);

/* The rest is for the main thread, and for mesh ports. */

void shaper_add_port(const struct port *port);
void shaper_switch(const struct port *port, bool on);

/* Makes the link's queue, before it is published. */
void shaper_add_link(struct link *link);

/* Frees it, and returns true, once shaper_drain_link() has run. */
bool shaper_free_link(struct link *link);

/* Returns whether the port's owner should call shaper_resume_link(). */
bool shaper_set_pacing(struct link *link, const struct pacing *pacing);

/* Fills in all but the flows and the receive ring. */
struct queue_sample shaper_sample(const struct link *link);
