#include "dataplane/port/port.h"

#include "common/base/service.h"
#include "common/link/timers.h"
#include "dataplane/base/events.h"
#include "dataplane/base/rcu.h"
#include "dataplane/base/stages.h"
#include "dataplane/port/udp.h"

struct port ports[PORTS_MAX];
unsigned int port_count;

/* Each written by one worker. */
static struct {
	struct port_stats {
		uint64_t rx_packets, rx_bytes, tx_packets, tx_bytes;
		int64_t rx_fill_us;
		uint8_t rx_fill_percent;
	} ports[PORTS_MAX];
	uint32_t unfinished_ports; /* a bit for each whose driver may hold frames back */
} __rte_cache_aligned stats[WORKERS_MAX];

static void capture(struct worker *worker, const struct port *port, struct rte_mbuf **burst,
		    unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		events_post_copy(
			worker,
			(struct event){.kind = EVENT_CAPTURE, .port = port->index, .m = burst[i]},
			FRAME_MAX);
}

unsigned int port_receive(struct worker *worker, struct port *port, unsigned int queue,
			  struct rte_mbuf **burst)
{
	struct port_stats *own = &stats[worker->index].ports[port->index];
	unsigned int count = port->driver->receive(port, queue, burst);

	COUNT(own->rx_packets, count);
	if (port_may_have_more(count) && worker->now_us - own->rx_fill_us > LOAD_MEASURE_US / 10) {
		STORE(own->rx_fill_us, worker->now_us);
		STORE(own->rx_fill_percent, port->driver->rx_fill(port, queue));
	}
	if (unlikely(LOAD(port->capturing)))
		capture(worker, port, burst, count);
	return count;
}

static unsigned int tx_queue_of(const struct worker *worker, unsigned int queues)
{
	return queues >= worker_count ? worker->index : 0;
}

void port_transmit(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		   unsigned int count, uint32_t bytes)
{
	struct port_stats *own = &stats[worker->index].ports[port->index];
	unsigned int queues = LOAD_ACQUIRE(port->tx_queues), sent = 0;
	const enum stage outer = stage_enter(worker, STAGE_transmit);

	for (unsigned int i = 0; i < count && port->udp; i++)
		udp_encapsulate(burst[i], LOAD(port->copies_ecn));
	bytes += count * port_overhead(port);
	if (unlikely(LOAD(port->capturing)))
		capture(worker, port, burst, count);
	if (likely(queues > 0))
		sent = port->driver->transmit(port, tx_queue_of(worker, queues), burst, count);
	if (port->driver->resume != NULL)
		stats[worker->index].unfinished_ports |= 1U << port->index;
	for (unsigned int i = sent; i < count; i++) {
		bytes -= burst[i]->data_len;
		worker_drop(worker, burst[i], queues > 0 ? DROP_tx_full : DROP_port_down);
	}
	COUNT(own->tx_packets, sent);
	COUNT(own->tx_bytes, bytes);
	stage_enter(worker, outer);
}

int64_t ports_resume(struct worker *worker, int64_t deadline_us)
{
	uint32_t *unfinished = &stats[worker->index].unfinished_ports;

	for (uint32_t left = *unfinished; left != 0; left &= left - 1) {
		struct port *port = &ports[__builtin_ctz(left)];
		const unsigned int queues = LOAD_ACQUIRE(port->tx_queues);
		const int64_t due_us =
			queues > 0 ? port->driver->resume(port, tx_queue_of(worker, queues),
							  worker->now_us)
				   : NEVER;

		if (due_us == NEVER)
			*unfinished &= ~(1U << port->index);
		deadline_us = MIN(deadline_us, due_us);
	}
	return deadline_us;
}

void port_count_received(const struct worker *worker, const struct port *port, uint64_t bytes)
{
	COUNT(stats[worker->index].ports[port->index].rx_bytes, bytes);
}

struct port_counters port_counters(const struct port *port)
{
	struct port_counters counters = {
		.up = port->state.up,
		.rx_packets = WORKERS_SUM(stats, ports[port->index].rx_packets),
		.rx_bytes = WORKERS_SUM(stats, ports[port->index].rx_bytes),
		.tx_packets = WORKERS_SUM(stats, ports[port->index].tx_packets),
		.tx_bytes = WORKERS_SUM(stats, ports[port->index].tx_bytes),
		.tx_errors = port->state.tx_errors,
		.rate_bps = port_rate(port),
		.mtu = port->state.mtu,
	};

	snprintf(counters.driver, sizeof(counters.driver), "%s", port->state.driver_name);
	return counters;
}

void port_reset_counters(const struct port *port)
{
	for (unsigned int w = 0; w < worker_count; w++)
		stats[w].ports[port->index] = (struct port_stats){0};
}

bool port_set_state(struct port *port, const struct port_state *state)
{
	const struct port_state *before = &port->state;
	const bool changed = state->up != before->up || state->mtu != before->mtu ||
			     state->speed_bps != before->speed_bps ||
			     state->ifindex != before->ifindex ||
			     !mac_equal(&state->mac, &before->mac) ||
			     strcmp(state->fault.text, before->fault.text) != 0;

	port->state = *state;
	return changed;
}

struct port_state port_describe(struct port *port, bool count_missed)
{
	if (count_missed)
		port->rx_missed = port->rx_missed_before + port->driver->rx_missed(port);
	return (struct port_state){.up = port_is_up(port),
				   .mac = port->mac,
				   .mtu = port->mtu,
				   .ifindex = port->ifindex,
				   .speed_bps = port->speed_bps,
				   .fault = port->fault,
				   .driver_name = port->driver_name,
				   .rx_missed = port->rx_missed,
				   .tx_errors = port->tx_errors};
}

void port_count_tx_errors(struct port *port, uint64_t count, const char *cause)
{
	port->tx_errors += count;
	if (count == 0 || clock_now_us() < port->tx_errors_quiet_until_us)
		return;
	port->tx_errors_quiet_until_us = clock_now_us() + (60 * SEC);
	log_warning(port, "port %s: cannot send (%s); %" PRIu64 " such errors so far",
		    port->config->name, cause, port->tx_errors);
}

float port_rx_fill(const struct port *port, int64_t now_us)
{
	unsigned int most = 0;

	for (unsigned int w = 0; w < worker_count; w++) {
		const struct port_stats *own = &stats[w].ports[port->index];

		if (now_us - LOAD(own->rx_fill_us) < LOAD_MEASURE_US)
			most = MAX(most, LOAD(own->rx_fill_percent));
	}
	return (float)most / 100;
}

void port_withdraw(struct port *port)
{
	port->rx_missed_before += port->driver->rx_missed(port);
	STORE_RELEASE(port->rx_queues, 0);
	STORE_RELEASE(port->tx_queues, 0);
	port->carrier = false;
	rcu_synchronize();
}
