#include "dataplane/link/shaper.h"

#include "dataplane/link/adjacency.h"

/* At exactly the link's rate, a queue that once formed in it would never drain. */
#define RATE_SHARE 0.99

/* Sending a little ahead saves wake-ups. Catching up a little makes good a late one. */
#define AHEAD_US 400
#define CATCH_UP_US 4000

#define CONTROL_AIRTIME 0.1
#define CONTROL_BURST_US 20000.0

struct shaper {
	struct worker *worker;
	double busy_until_us; /* when the port will have sent all that it has been given */
	int64_t rate_checked_us;
	struct budget control_airtime;
	uint32_t control_head, control_count;
	struct rte_mbuf *control[SHAPER_CONTROL_MAX];

	bool on;
	float us_per_byte; /* for a frame to no one neighbour */
	uint32_t delay_us; /* smoothed wait of data */
	uint64_t enqueued, dropped;
	uint32_t sent_bytes[NEIGHBORS_MAX + 1];
	struct fq_codel queue;
};

static struct shaper *shapers[PORTS_MAX];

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

	shaper->dropped++;
	worker_drop(shaper->worker, packet_from_queued(queued), reason);
}

float shaper_us_per_byte(double rate_bps)
{
	return (float)(8.0 * SEC / (RATE_SHARE * rate_bps));
}

void shaper_set_rate(struct port *port, uint64_t rate_bps)
{
	struct shaper *shaper = shapers[port->index];

	port->rate_bps = rate_bps;
	if (rate_bps != 0)
		shaper->us_per_byte = shaper_us_per_byte((double)rate_bps);
	PUBLISH(shaper->on, rate_bps != 0);
}

void shaper_create(struct port *port)
{
	struct shaper *shaper = shapers[port->index] = xcalloc(1, sizeof(*shaper));

	fq_init(&shaper->queue, &(struct fq_hooks){mark, drop, shaper},
		shaper_limit(port->rate_bps));
	shaper_set_rate(port, port->rate_bps);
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

/* Books a frame's airtime, which depends on the neighbour that it is for. */
static double charge(struct shaper *shaper, const struct port *port, const struct rte_mbuf *m)
{
	uint16_t link = packet_link(m);
	unsigned int bytes = m->data_len + port_overhead(port);
	double airtime_us =
		(float)bytes * (link != 0 ? adjacencies[link].us_per_byte : shaper->us_per_byte);

	shaper->sent_bytes[link] += bytes;
	shaper->busy_until_us += airtime_us;
	return airtime_us;
}

void shaper_enqueue(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		    unsigned int count)
{
	struct shaper *shaper = shapers[port->index];

	shaper->worker = worker;
	if (shaper_backlog(port) == 0)
		shaper->busy_until_us =
			MAX(shaper->busy_until_us, (double)worker->now_us - CATCH_UP_US / 2.0);
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = burst[i];
		const struct wire_header *header = packet_network(m);

		if (likely(packet_class(m) == CLASS_DATA)) {
			packet_to_queued(m)->length = m->data_len;
			shaper->enqueued++;
			fq_enqueue(&shaper->queue, packet_to_queued(m),
				   be32toh(header->flow_hash_be), worker->now_us);
		} else if (packet_class(m) == CLASS_ECHO) {
			charge(shaper, port, m);
			port_transmit(worker, port, &m, 1, m->data_len);
		} else if (shaper->control_count < SHAPER_CONTROL_MAX) {
			shaper->control[(shaper->control_head + shaper->control_count++) %
					SHAPER_CONTROL_MAX] = m;
		} else {
			worker_drop(worker, m, DROP_queue_full);
		}
	}
}

static struct rte_mbuf *next_frame(struct shaper *shaper, int64_t now_us)
{
	struct fq_packet *queued;

	if (unlikely(shaper->control_count > 0)) {
		struct rte_mbuf *m = shaper->control[shaper->control_head];
		double airtime_us = MIN((float)m->data_len * shaper->us_per_byte, CONTROL_BURST_US);

		if (shaper->queue.packets == 0 ||
		    budget_take(&shaper->control_airtime, now_us, airtime_us, CONTROL_AIRTIME * SEC,
				CONTROL_BURST_US)) {
			shaper->control_head = (shaper->control_head + 1) % SHAPER_CONTROL_MAX;
			shaper->control_count--;
			return m;
		}
	}
	queued = fq_dequeue(&shaper->queue, now_us);
	if (queued == NULL)
		return NULL;
	shaper->delay_us = (15 * shaper->delay_us + (uint32_t)(now_us - queued->queued_us)) / 16;
	return packet_from_queued(queued);
}

int64_t shaper_run(struct worker *worker, struct port *port)
{
	struct shaper *shaper = shapers[port->index];
	const int64_t now_us = worker->now_us;
	struct rte_mbuf *burst[2 * BURST], *m;
	unsigned int count = 0;
	uint32_t bytes = 0;

	shaper->busy_until_us = MAX(shaper->busy_until_us, (double)(now_us - CATCH_UP_US));
	while (count < ARRAY_SIZE(burst) && shaper->busy_until_us < (double)(now_us + AHEAD_US) &&
	       (m = next_frame(shaper, now_us)) != NULL) {
		double airtime_us = charge(shaper, port, m);

		if (unlikely(now_us - shaper->rate_checked_us > 100 * MSEC)) {
			shaper->rate_checked_us = now_us;
			fq_set_rate(&shaper->queue, 8.0 * SEC * m->data_len / airtime_us);
		}
		bytes += m->data_len;
		burst[count++] = m;
	}
	if (count > 0)
		port_transmit(worker, port, burst, count, bytes);
	return shaper_backlog(port) > 0 ? (int64_t)shaper->busy_until_us : NEVER;
}
