#include "dataplane/link/shaper.h"

#include "dataplane/link/repair_output.h"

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
	int64_t rate_checked_us;
	struct budget control_airtime;
	uint32_t control_head, control_count;
	struct rte_mbuf *control[SHAPER_CONTROL_MAX];

	int64_t resume_us; /* when a limit that data waits for lapses, or NEVER */
	uint32_t orders_seen;

	bool on;
	uint32_t orders_given;
	float us_per_byte; /* for a frame to no one neighbour */
	uint32_t delay_us; /* smoothed wait of data */
	uint64_t enqueued, dropped;
	uint32_t sent_bytes[NEIGHBORS_MAX + 1];
	uint32_t burst_bytes[NEIGHBORS_MAX + 1]; /* zero outside shaper_pass() */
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

unsigned int shaper_limit(uint64_t rate_bps)
{
	/* 20 ms of full-sized packets */
	return CLAMP(rate_bps / (50 * 1500 * UINT64_C(8)), 1024, 8192);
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

	COUNT(shaper->dropped, 1);
	worker_drop(shaper->worker, packet_from_queued(queued), reason);
}

/* Whether the link would have its fill of bytes in flight, with `more` than it has now. */
static bool is_at_limit(const struct shaper *shaper, uint16_t link, uint32_t more, int64_t now_us)
{
	return unlikely(FOLLOW(paces[link].limit_until_us) > now_us) &&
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
		PUBLISH(shaper->on, on);
}

bool shaper_give_orders(const struct port *port, uint16_t link, const struct link_orders *orders)
{
	struct shaper *shaper = shapers[port->index];
	struct pace *pace = &paces[link];
	bool eased = pace->limit_until_us != 0 &&
		     (orders->limit_until_us == 0 ||
		      (int32_t)(orders->sent_limit_bytes - pace->sent_limit_bytes) > 0);

	store_float(&pace->us_per_byte, us_per_byte(orders->rate_bps));
	STORE(pace->queue_target_us, orders->queue_target_us);
	STORE(pace->sent_limit_bytes, orders->sent_limit_bytes);
	PUBLISH(pace->limit_until_us, orders->limit_until_us);
	if (eased)
		PUBLISH(shaper->orders_given, shaper->orders_given + 1);
	return eased && shaper_backlog(port) > 0;
}

bool shaper_has_news(const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return port->is_mesh && shaper->resume_us != NEVER &&
	       FOLLOW(shaper->orders_given) != shaper->orders_seen;
}

void shaper_create(struct port *port)
{
	struct shaper *shaper = shapers[port->index] = xcalloc(1, sizeof(*shaper));

	fq_init(&shaper->queue, &(struct fq_hooks){mark, drop, shaper, must_wait},
		shaper_limit(port->rate_bps));
	shaper->resume_us = NEVER;
	shaper_switch(port, port->rate_bps != 0);
}

bool shaper_is_on(const struct port *port)
{
	return port->is_mesh && FOLLOW(shapers[port->index]->on);
}

unsigned int shaper_backlog(const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return port->is_mesh ? LOAD(shaper->queue.packets) + LOAD(shaper->control_count) : 0;
}

struct shaper_stats shaper_stats(const struct port *port)
{
	const struct shaper *shaper = shapers[port->index];

	return (struct shaper_stats){
		.enqueued = LOAD(shaper->enqueued),
		.dropped = LOAD(shaper->dropped),
		.backlog = shaper_backlog(port),
		.limit = shaper->queue.limit_packets,
		.delay_us = LOAD(shaper->delay_us),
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

	COUNT(shaper->sent_bytes[packet_link(m)], bytes);
	shaper->busy_until_us += airtime_us;
	return airtime_us;
}

/* A port that has been idle has only so much credit. */
static void end_idleness(struct shaper *shaper, int64_t now_us)
{
	shaper->busy_until_us = MAX(shaper->busy_until_us, (double)now_us - CATCH_UP_US / 2.0);
}

/* Adds the frames up in `burst_bytes`, and lists their links. Returns the length of the list. */
static size_t sum_by_link(struct shaper *shaper, const struct port *port,
			  struct rte_mbuf *const *burst, size_t count, uint16_t *links)
{
	const uint32_t overhead = port_overhead(port);
	size_t listed = 0;

	for (size_t i = 0; i < count; i++) {
		const uint16_t link = packet_link(burst[i]);
		const uint32_t before = shaper->burst_bytes[link];

		shaper->burst_bytes[link] = before + burst[i]->data_len + overhead;
		if (unlikely(before == 0))
			links[listed++] = link;
	}
	return listed;
}

bool shaper_pass(const struct worker *worker, const struct port *port,
		 struct rte_mbuf *const *burst, unsigned int count)
{
	struct shaper *shaper = shapers[port->index];
	uint16_t links[BURST];
	double until_us;
	size_t listed;
	bool passes = true;

	if (shaper_backlog(port) > 0 || repair_output_is_on(port))
		return false;
	end_idleness(shaper, worker->now_us);
	until_us = shaper->busy_until_us;
	listed = sum_by_link(shaper, port, burst, count, links);
	for (size_t i = 0; i < listed; i++) {
		const uint32_t bytes = shaper->burst_bytes[links[i]];

		until_us += airtime_of(shaper, links[i], bytes);
		passes &= !is_at_limit(shaper, links[i], bytes, worker->now_us);
	}
	passes &= until_us < (double)(worker->now_us + AHEAD_US);
	for (size_t i = 0; i < listed; i++) {
		COUNT(shaper->sent_bytes[links[i]], passes ? shaper->burst_bytes[links[i]] : 0);
		shaper->burst_bytes[links[i]] = 0;
	}
	if (!passes)
		return false;
	shaper->busy_until_us = until_us;
	COUNT(shaper->enqueued, count);
	STORE(shaper->delay_us, DELAY_SMOOTHING * shaper->delay_us / (DELAY_SMOOTHING + count));
	return true;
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
		const struct wire_header *header = packet_network(m);

		if (likely(packet_class(m) == CLASS_DATA)) {
			packet_to_queued(m)->length = m->data_len;
			COUNT(shaper->enqueued, 1);
			fq_enqueue(&shaper->queue, packet_to_queued(m),
				   be32toh(header->flow_hash_be), worker->now_us);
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

	if (likely(shaper->control_count == 0) || shaper->queue.packets == 0)
		return false;
	airtime_us = (float)shaper->control[shaper->control_head]->data_len * shaper->us_per_byte;
	return budget_take(&shaper->control_airtime, now_us, MIN(airtime_us, CONTROL_BURST_US),
			   CONTROL_AIRTIME * SEC, CONTROL_BURST_US);
}

static struct rte_mbuf *next_frame(struct shaper *shaper, const struct port *port, bool repairing)
{
	const int64_t now_us = shaper->worker->now_us;
	struct fq_packet *queued;
	struct rte_mbuf *m;

	if (control_goes_first(shaper, now_us))
		return next_control(shaper);
	if (unlikely(repairing) && (m = repair_output_next(shaper->worker, port, false)) != NULL)
		return m;
	queued = fq_dequeue(&shaper->queue, now_us);
	if (queued == NULL && unlikely(repairing) && shaper->control_count == 0)
		return repair_output_next(shaper->worker, port, true);
	if (queued == NULL)
		return next_control(shaper);
	STORE(shaper->delay_us,
	      ((DELAY_SMOOTHING - 1) * shaper->delay_us + (uint32_t)(now_us - queued->queued_us)) /
		      DELAY_SMOOTHING);
	m = packet_from_queued(queued);
	if (unlikely(repairing))
		repair_output_number(shaper->worker, m);
	return m;
}

static void resume(struct shaper *shaper, int64_t now_us)
{
	uint32_t given = FOLLOW(shaper->orders_given);

	if (likely(given == shaper->orders_seen && now_us < shaper->resume_us))
		return;
	shaper->orders_seen = given;
	shaper->resume_us = NEVER;
	fq_resume(&shaper->queue);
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
	shaper->worker = worker;
	resume(shaper, now_us);
	shaper->busy_until_us = MAX(shaper->busy_until_us, (double)(now_us - CATCH_UP_US));
	while (count < ARRAY_SIZE(burst) && shaper->busy_until_us < (double)(now_us + AHEAD_US)) {
		struct rte_mbuf *m = next_frame(shaper, port, repairing);
		double airtime_us;

		ran_out = m == NULL;
		if (ran_out)
			break;
		airtime_us = charge(shaper, port, m);
		if (unlikely(now_us - shaper->rate_checked_us > 100 * MSEC)) {
			shaper->rate_checked_us = now_us;
			fq_set_rate(&shaper->queue, 8.0 * SEC * m->data_len / airtime_us);
			fq_raise_target(&shaper->queue,
					LOAD(paces[packet_link(m)].queue_target_us));
		}
		bytes += m->data_len;
		burst[count++] = m;
	}
	if (count > 0)
		port_transmit(worker, port, burst, count, bytes);
	if (ran_out && repairing)
		return MIN(shaper->resume_us, repair_output_deadline(port));
	if (ran_out)
		return shaper->resume_us;
	return shaper_backlog(port) > 0 || repairing ? (int64_t)shaper->busy_until_us : NEVER;
}
