#include "tools/sim/link.h"

#include "common/config/config.h"
#include "common/queue/codel.h"

#include <math.h>

/* The standard deviation that real traffic adds to a measurement. */
#define NOISE 0.02

#define QUEUE_PACKETS 1024

/* An M/M/1 queue, up to the target near which CoDel holds a saturated one. */
static double queue_packets(const struct sim_port *port)
{
	double most = MAX(FQ_TARGET_US * port->rate_bps / SEC / FULL_FRAME_BITS, 2);
	double utilisation = port_monitor_utilisation(&port->monitor);

	return utilisation >= 1 ? most : MIN(utilisation * utilisation / (1 - utilisation), most);
}

static struct queue_sample sample_queue(void *context)
{
	const struct sim_port *port = context;
	double queued = queue_packets(port);

	return (struct queue_sample){
		.dropped_bytes = port->dropped_bytes,
		.packets = (unsigned int)MIN(queued + 0.5, QUEUE_PACKETS),
		.limit_packets = QUEUE_PACKETS,
		.delay_us = (uint32_t)(queued * FULL_FRAME_BITS * SEC / port->rate_bps),
		.flows = (uint32_t)(port->flows + 0.5),
	};
}

static struct link_counters count_link(void *context)
{
	const struct sim_port *port = context;

	return port->counters;
}

/* Whether the echo is lost is drawn now. If not, it is read at once, with its time of return. */
static void send_echo(void *context, int64_t now_us, struct wire_header *echo, size_t size)
{
	struct sim_port *port = context, *peer = port->peer;

	port_meter(port, size);
	if (!peer->has_neighbor || !port_delivers(port))
		return;
	port_meter(peer, size);
	peer->counters.rx_other_bytes += size;
	peer->counters.peer_deaf_us = MSEC * echo_turn_round(echo, now_us, 0, false);
	if (!port_delivers(peer))
		return;
	port->counters.rx_other_bytes += size;
	link_monitor_read_echo(&port->link, echo, now_us + port->delay_us + peer->delay_us);
}

static void report(void *context, const struct msg *msg)
{
	struct sim_port *port = context;

	port->node->has_news = true;
	network_input(port->node, msg);
}

static void start_monitor(struct sim_port *port)
{
	static const struct monitor_hooks hooks = {sample_queue, count_link, send_echo, report};
	/* Not shaped: a simulated link's rate is exact and constant, so none is estimated. */
	struct port_status status = {.rate_bps = port->rate_bps,
				     .mtu = MESH_MTU_MAX,
				     .channel = port->channel,
				     .up = true};

	port_monitor_init(&port->monitor, &hooks, status, port->node->network->now_us);
	port->counters = (struct link_counters){0};
	port->dropped_bytes = 0;
}

void sim_link_set_neighbor(struct sim_port *port, bool present)
{
	struct link_settings settings = {
		.self = port->node->id,
		.hop = {port->peer->node->id, port->number, port->peer->number},
		.echo_timeout_us = MSEC * LIVENESS_TIMEOUT_MS,
		.context = port,
	};

	if (present == port->has_neighbor)
		return;
	port->has_neighbor = present;
	if (!present) {
		link_monitor_remove(&port->link);
		return;
	}
	start_monitor(port);
	port->monitored_us = port->node->network->now_us;
	link_monitor_add(&port->link, &port->monitor, &settings, port->monitored_us);
}

static uint64_t noisy_bytes(struct network *network, double rate_bps, double seconds)
{
	if (rate_bps == 0)
		return 0;
	rate_bps *= 1 + NOISE * sqrt(12) * (random_unit(&network->random) - 0.5);
	return (uint64_t)ceil(rate_bps * seconds / 8);
}

static void count_traffic(struct sim_port *port, double seconds)
{
	struct network *network = port->node->network;
	const struct sim_port *peer = port->peer;
	uint64_t offered = noisy_bytes(network, port->offered_bps, seconds);

	port->counters.offered_bytes += offered;
	port->dropped_bytes += offered - MIN(offered, (uint64_t)(port->rate_bps * seconds / 8));
	if (port_carries(peer))
		port->counters.rx_data_bytes +=
			noisy_bytes(network, MIN(peer->offered_bps, peer->rate_bps), seconds);
}

void sim_link_tick(struct sim_port *port)
{
	int64_t now_us = port->node->network->now_us;

	if (!port->has_neighbor)
		return;
	count_traffic(port, (double)(now_us - port->monitored_us) / SEC);
	for (int64_t at_us = port->monitored_us; at_us < now_us;) {
		int64_t due_us = port_monitor_run(&port->monitor, at_us);

		at_us = MAX(due_us, at_us + 1);
	}
	port->monitored_us = now_us;
	port_monitor_measure(&port->monitor, now_us, false);
}
