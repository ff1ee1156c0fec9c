#include "dataplane/link/shaper.h"

#include "dataplane/base/stages.h"
#include "dataplane/link/repair_output.h"
#include "dataplane/link/spokes.h"

/* At exactly the link's rate, a queue that once formed in it would never drain. */
#define RATE_SHARE 0.99

/* Sending a little ahead saves wake-ups. Catching up a little makes good a late one. */
#define AHEAD_US 400
#define CATCH_UP_US 4000

#define DELAY_SMOOTHING 16 /* packets */

#define CONTROL_AIRTIME 0.1
#define CONTROL_BURST_US 20000.0

struct shaper {
	struct worker *worker;
	double busy_until_us; /* when the port will have sent all that it has been given */
	struct budget control_airtime;
	uint32_t control_head, control_count;
	struct rte_mbuf *control[SHAPER_CONTROL_MAX];

	int64_t resume_us; /* when a limit that data waits for lapses, or NEVER */
	uint32_t orders_seen;

	bool on;
	uint32_t orders_given;
	float us_per_byte;     /* for a frame to no one neighbour */
	struct spokes *spokes; /* only at a hub */
	struct queue_meter meter;
	uint32_t sent_bytes[NEIGHBORS_MAX + 1];
	struct fq_codel queue;
};

static struct shaper *shapers[PORTS_MAX];

/* For each link, written by the main thread. */
static struct pace {
	float us_per_byte;
	uint32_t sent_limit_bytes;
	int64_t queue_target_us;
	int64_t limit_until_us;
} paces[NEIGHBORS_MAX + 1];

unsigned int shaper_limit(const struct port_config *port)
{
	if (port_is_hub(port))
		return SPOKES_QUEUE_MAX;
	/* 20 ms of full-sized packets */
	return CLAMP(port->rate_bps / (50 * 1500 * UINT64_C(8)), 1024, 8192);
}

/* NULL unless the link has a queue of its own. */
static struct spoke *spoke_of(const struct shaper *shaper, uint16_t link)
{
	return unlikely(shaper->spokes != NULL) ? LOAD_ACQUIRE(shaper->spokes->by_link[link])
						: NULL;
}

static struct fq_codel *queue_of(struct shaper *shaper, uint16_t link)
{
	struct spoke *spoke = spoke_of(shaper, link);

	return spoke != NULL ? &spoke->queue : &shaper->queue;
}

static struct queue_meter *meter_of(struct shaper *shaper, uint16_t link)
{
	struct spoke *spoke = spoke_of(shaper, link);

	return spoke != NULL ? &spoke->meter : &shaper->meter;
}

static unsigned int data_backlog(const struct shaper *shaper)
{
	return LOAD(shaper->queue.packets) +
	       (unlikely(shaper->spokes != NULL) ? LOAD(shaper->spokes->packets) : 0);
}

static bool mark(struct fq_packet *queued)
{
	struct wire_header *header = packet_network(packet_from_queued(queued));

	if ((header->traffic_class & ECN_MASK) == ECN_NOT_ECT)
		return false;
	header->traffic_class |= ECN_CE;
	return true;
}

static void drop(void *context, struct fq_packet *queued, enum drop reason)
{
	struct shaper *shaper = context;
	struct queue_meter *meter = meter_of(shaper, packet_link(packet_from_queued(queued)));

	COUNT(meter->dropped, 1);
	worker_drop(shaper->worker, packet_from_queued(queued), reason);
}

/* Whether the link would have its fill of bytes in flight, with `more` than it has now. */
static bool is_at_limit(const struct shaper *shaper, uint16_t link, uint32_t more, int64_t now_us)
{
	return unlikely(LOAD_ACQUIRE(paces[link].limit_until_us) > now_us) &&
	       (int32_t)(LOAD(paces[link].sent_limit_bytes) - shaper->sent_bytes[link] - more) <= 0;
}

static bool must_wait(void *context, const struct fq_packet *queued)
{
	struct shaper *shaper = context;
	uint16_t link = packet_link(packet_from_queued((struct fq_packet *)queued));

	if (!is_at_limit(shaper, link, 0, shaper->worker->now_us))
		return false;
	shaper->resume_us = MIN(shaper->resume_us, LOAD(paces[link].limit_until_us));
	return true;
}

/* LOAD() and STORE() take only integers. */
static float load_float(const float *word)
{
	float value;

	__atomic_load(word, &value, __ATOMIC_RELAXED);
	return value;
}

static void store_float(float *word, float value) /* NOLINT(readability-non-const-parameter) */
{
	__atomic_store(word, &value, __ATOMIC_RELAXED);
}

static float us_per_byte(double rate_bps)
{
	return (float)(8.0 * SEC / (RATE_SHARE * rate_bps));
}

void shaper_switch(const struct port *port, bool on)
{
	struct shaper *shaper = shapers[port->index];
	float airtime = us_per_byte((double)port_rate(port));

	/* Workers read this line for every batch, so it is written only for a change. */
	if (shaper->us_per_byte != airtime)
		store_float(&shaper->us_per_byte, airtime);
	if (shaper->on != on)
		STORE_RELEASE(shaper->on, on);
}

bool shaper_set_pacing(const struct port *port, uint16_t link, const struct pacing *orders)
{
	struct shaper *shaper = shapers[port->index];
	struct pace *pace = &paces[link];
	bool eased = pace->limit_until_us != 0 &&
		     (orders->limit_until_us == 0 ||
		      (int32_t)(orders->sent_limit_bytes - pace->sent_limit_bytes) > 0);

	store_float(&pace->us_per_byte, us_per_byte(orders->rate_bps));
	STORE(pace->queue_target_us, orders->queue_target_us);
	STORE(pace->sent_limit_bytes, orders->sent_limit_bytes);
	STORE_RELEASE(pace->limit_until_us, orders->limit_until_us);
	if (eased)
		STORE_RELEASE(shaper->orders_given, shaper->orders_given + 1);
	return eased && shaper_backlog(port) > 0;
}

bool shaper_has_news(const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return port->is_mesh && shaper->resume_us != NEVER &&
	       LOAD_ACQUIRE(shaper->orders_given) != shaper->orders_seen;
}

void shaper_create(struct port *port)
{
	struct shaper *shaper = shapers[port->index] = xcalloc(1, sizeof(*shaper));

	fq_init(&shaper->queue, &(struct fq_hooks){mark, drop, shaper, must_wait},
		shaper_limit(port->config));
	if (port_is_hub(port->config))
		shaper->spokes = xcalloc(1, sizeof(*shaper->spokes));
	shaper->resume_us = NEVER;
	shaper_switch(port, port->rate_bps != 0);
}

/* A queue is kept for the next link with this index, since packets may still wait in it. */
void shaper_add_link(const struct port *port, uint16_t link)
{
	struct shaper *shaper = shapers[port->index];
	struct spoke *spoke;

	if (shaper->spokes == NULL || spoke_of(shaper, link) != NULL)
		return;
	spoke = xcalloc(1, sizeof(*spoke));
	fq_init(&spoke->queue, &shaper->queue.hooks, SPOKE_QUEUE_MAX);
	STORE_RELEASE(shaper->spokes->by_link[link], spoke);
}

bool shaper_is_on(const struct port *port)
{
	return port->is_mesh && LOAD_ACQUIRE(shapers[port->index]->on);
}

unsigned int shaper_backlog(const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return port->is_mesh ? data_backlog(shaper) + LOAD(shaper->control_count) : 0;
}

struct shaper_stats shaper_stats(const struct port *port, uint16_t link)
{
	struct shaper *shaper = shapers[port->index];
	const struct queue_meter *meter = meter_of(shaper, link);
	const struct fq_codel *queue = queue_of(shaper, link);

	return (struct shaper_stats){
		.enqueued = LOAD(meter->enqueued),
		.dropped = LOAD(meter->dropped),
		.backlog = shaper->spokes != NULL ? LOAD(queue->packets) : shaper_backlog(port),
		.limit = queue->limit_packets,
		.delay_us = LOAD(meter->delay_us),
	};
}

uint32_t shaper_sent_bytes(const struct port *port, uint16_t link)
{
	return LOAD(shapers[port->index]->sent_bytes[link]);
}

/* It depends on the neighbour that the bytes are for. */
static double airtime_of(const struct shaper *shaper, uint16_t link, uint32_t bytes)
{
	return (float)bytes *
	       load_float(link != 0 ? &paces[link].us_per_byte : &shaper->us_per_byte);
}

/* Books a frame's airtime. */
static double charge(struct shaper *shaper, const struct port *port, const struct rte_mbuf *m)
{
	unsigned int bytes = m->data_len + port_overhead(port);
	double airtime_us = airtime_of(shaper, packet_link(m), bytes);
	struct spoke *spoke = spoke_of(shaper, packet_link(m));

	COUNT(shaper->sent_bytes[packet_link(m)], bytes);
	shaper->busy_until_us += spoke != NULL ? airtime_of(shaper, 0, bytes) : airtime_us;
	if (spoke != NULL)
		spoke->busy_until_us =
			MAX(spoke->busy_until_us, (double)shaper->worker->now_us - CATCH_UP_US) +
			airtime_us;
	return airtime_us;
}

/* A port that has been idle has only so much credit. */
static void end_idleness(struct shaper *shaper, int64_t now_us)
{
	shaper->busy_until_us = MAX(shaper->busy_until_us, (double)now_us - CATCH_UP_US / 2.0);
}

bool shaper_pass(const struct worker *worker, const struct port *port, const struct tally *data,
		 unsigned int count)
{
	struct shaper *shaper = shapers[port->index];
	const uint16_t *const end = data->links + data->count;
	double until_us;

	if (shaper_backlog(port) > 0 || repair_output_is_on(port) || shaper->spokes != NULL)
		return false;
	end_idleness(shaper, worker->now_us);
	until_us = shaper->busy_until_us;
	for (const uint16_t *link = data->links; link < end; link++) {
		const uint32_t bytes = tally_bytes(data, *link, port_overhead(port));

		if (is_at_limit(shaper, *link, bytes, worker->now_us))
			return false;
		until_us += airtime_of(shaper, *link, bytes);
	}
	if (until_us >= (double)(worker->now_us + AHEAD_US))
		return false;
	for (const uint16_t *link = data->links; link < end; link++)
		COUNT(shaper->sent_bytes[*link], tally_bytes(data, *link, port_overhead(port)));
	shaper->busy_until_us = until_us;
	COUNT(shaper->meter.enqueued, count);
	STORE(shaper->meter.delay_us,
	      DELAY_SMOOTHING * shaper->meter.delay_us / (DELAY_SMOOTHING + count));
	return true;
}

static void enqueue_data(struct shaper *shaper, struct rte_mbuf *m, int64_t now_us)
{
	const uint32_t flow_hash = be32toh(((struct wire_header *)packet_network(m))->flow_hash_be);
	struct queue_meter *meter = meter_of(shaper, packet_link(m));
	struct spoke *spoke = spoke_of(shaper, packet_link(m));

	packet_to_queued(m)->length = m->data_len;
	COUNT(meter->enqueued, 1);
	if (spoke != NULL)
		spokes_enqueue(shaper->spokes, spoke, packet_to_queued(m), flow_hash, now_us);
	else
		fq_enqueue(&shaper->queue, packet_to_queued(m), flow_hash, now_us);
}

void shaper_enqueue(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		    unsigned int count)
{
	struct shaper *shaper = shapers[port->index];

	shaper->worker = worker;
	if (shaper_backlog(port) == 0)
		end_idleness(shaper, worker->now_us);
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = burst[i];

		if (likely(packet_class(m) == CLASS_DATA)) {
			enqueue_data(shaper, m, worker->now_us);
		} else if (packet_class(m) == CLASS_ECHO) {
			charge(shaper, port, m);
			port_transmit(worker, port, &m, 1, m->data_len);
		} else if (shaper->control_count < SHAPER_CONTROL_MAX) {
			shaper->control[(shaper->control_head + shaper->control_count) %
					SHAPER_CONTROL_MAX] = m;
			COUNT(shaper->control_count, 1);
		} else {
			worker_drop(worker, m, DROP_queue_full);
		}
	}
}

static struct rte_mbuf *next_control(struct shaper *shaper)
{
	struct rte_mbuf *m = shaper->control[shaper->control_head];

	if (shaper->control_count == 0)
		return NULL;
	shaper->control_head = (shaper->control_head + 1) % SHAPER_CONTROL_MAX;
	COUNT(shaper->control_count, -1);
	return m;
}

static bool control_goes_first(struct shaper *shaper, int64_t now_us)
{
	double airtime_us;

	if (likely(shaper->control_count == 0) || data_backlog(shaper) == 0)
		return false;
	airtime_us = (float)shaper->control[shaper->control_head]->data_len * shaper->us_per_byte;
	return budget_take(&shaper->control_airtime, now_us, MIN(airtime_us, CONTROL_BURST_US),
			   (struct rate_limit){CONTROL_AIRTIME * SEC, CONTROL_BURST_US});
}

static struct rte_mbuf *next_frame(struct shaper *shaper, const struct port *port, bool repairing)
{
	const int64_t now_us = shaper->worker->now_us;
	struct queue_meter *meter;
	struct fq_packet *queued;
	struct rte_mbuf *m;

	if (control_goes_first(shaper, now_us))
		return next_control(shaper);
	if (unlikely(repairing) && (m = repair_output_next(shaper->worker, port, false)) != NULL)
		return m;
	queued = fq_dequeue(&shaper->queue, now_us);
	if (queued == NULL && shaper->spokes != NULL)
		queued = spokes_dequeue(shaper->spokes, now_us, AHEAD_US);
	if (queued == NULL && unlikely(repairing) && shaper->control_count == 0)
		return repair_output_next(shaper->worker, port, true);
	if (queued == NULL)
		return next_control(shaper);
	m = packet_from_queued(queued);
	meter = meter_of(shaper, packet_link(m));
	STORE(meter->delay_us,
	      ((DELAY_SMOOTHING - 1) * meter->delay_us + (uint32_t)(now_us - queued->queued_us)) /
		      DELAY_SMOOTHING);
	if (unlikely(repairing))
		repair_output_number(shaper->worker, m);
	return m;
}

static void resume(struct shaper *shaper, int64_t now_us)
{
	uint32_t given = LOAD_ACQUIRE(shaper->orders_given);

	if (likely(given == shaper->orders_seen && now_us < shaper->resume_us))
		return;
	shaper->orders_seen = given;
	shaper->resume_us = NEVER;
	fq_resume(&shaper->queue);
	if (shaper->spokes != NULL)
		spokes_resume(shaper->spokes);
}

/* CoDel's target follows the link's rate, which a frame's airtime gives. */
static void tune_queue(struct shaper *shaper, const struct rte_mbuf *m, double airtime_us,
		       int64_t now_us)
{
	struct queue_meter *meter = meter_of(shaper, packet_link(m));
	struct fq_codel *queue = queue_of(shaper, packet_link(m));

	if (likely(now_us - meter->rate_checked_us <= 100 * MSEC))
		return;
	meter->rate_checked_us = now_us;
	fq_set_rate(queue, 8.0 * SEC * m->data_len / airtime_us);
	fq_raise_target(queue, LOAD(paces[packet_link(m)].queue_target_us));
}

/* When data that could not be sent just now may be. */
static int64_t next_chance_us(const struct shaper *shaper)
{
	return MIN(shaper->resume_us, shaper->spokes != NULL ? shaper->spokes->wake_us : NEVER);
}

int64_t shaper_run(struct worker *worker, struct port *port)
{
	struct shaper *shaper = shapers[port->index];
	const bool repairing = repair_output_is_on(port);
	const int64_t now_us = worker->now_us;
	struct rte_mbuf *burst[2 * BURST];
	unsigned int count = 0;
	uint32_t bytes = 0;
	bool ran_out = false;

	if (shaper_backlog(port) == 0 && likely(!repairing))
		return NEVER;
	stage_enter(worker, STAGE_queue);
	shaper->worker = worker;
	resume(shaper, now_us);
	shaper->busy_until_us = MAX(shaper->busy_until_us, (double)(now_us - CATCH_UP_US));
	while (count < ARRAY_SIZE(burst) && shaper->busy_until_us < (double)(now_us + AHEAD_US)) {
		struct rte_mbuf *m = next_frame(shaper, port, repairing);

		ran_out = m == NULL;
		if (ran_out)
			break;
		tune_queue(shaper, m, charge(shaper, port, m), now_us);
		bytes += m->data_len;
		burst[count++] = m;
	}
	if (count > 0)
		port_transmit(worker, port, burst, count, bytes);
	if (ran_out && repairing)
		return MIN(next_chance_us(shaper), repair_output_deadline(port));
	if (ran_out)
		return next_chance_us(shaper);
	return shaper_backlog(port) > 0 || repairing ? (int64_t)shaper->busy_until_us : NEVER;
}
