#include "dataplane/port/port.h"

#include "dataplane/base/events.h"
#include "dataplane/link/shaper.h"
#include "dataplane/port/udp.h"

#include <net/if.h>
#include <rte_errno.h>
#include <rte_ring.h>

#define UNKNOWN_SPEED_BPS UINT64_C(1000000000)
#define RX_FILL_INTERVAL_US (10 * MSEC)

struct port ports[PORTS_MAX];
unsigned int port_count;

static bool polled;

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
	struct worker_port *own = &worker->ports[port->index];
	unsigned int count = port->driver->receive(port, queue, burst);

	own->rx_packets += count;
	if (port_may_have_more(count) && worker->now_us - own->rx_fill_us > RX_FILL_INTERVAL_US) {
		own->rx_fill_us = worker->now_us;
		own->rx_fill_percent = port->driver->rx_fill(port, queue);
	}
	if (unlikely(LOAD(port->capturing)))
		capture(worker, port, burst, count);
	return count;
}

void port_transmit(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		   unsigned int count, uint32_t bytes)
{
	struct worker_port *own = &worker->ports[port->index];
	unsigned int queues = FOLLOW(port->tx_queues), sent = 0;

	if (port->udp) {
		for (unsigned int i = 0; i < count; i++)
			udp_encapsulate(burst[i]);
		bytes += count * WIRE_UDP_OVERHEAD;
	}
	if (unlikely(LOAD(port->capturing)))
		capture(worker, port, burst, count);
	if (likely(queues > 0))
		sent = port->driver->transmit(port, queues >= worker_count ? worker->index : 0,
					      burst, count);
	for (unsigned int i = sent; i < count; i++) {
		bytes -= burst[i]->data_len;
		worker_drop(worker, burst[i], queues > 0 ? DROP_tx_full : DROP_port_down);
	}
	own->tx_packets += sent;
	own->tx_bytes += bytes;
}

bool ports_need_polling(void)
{
	return polled;
}

void port_withdraw(struct port *port)
{
	port->rx_missed_before += port->driver->rx_missed(port);
	PUBLISH(port->rx_queues, 0);
	PUBLISH(port->tx_queues, 0);
	port->carrier = false;
	workers_synchronize();
}

void port_set_rate(struct port *port, uint64_t rate_bps)
{
	port->rate_bps = rate_bps;
	if (rate_bps != 0)
		shaper_set_rate(port->shaper, rate_bps);
	PUBLISH(port->shaped, rate_bps != 0);
}

static int port_init(struct port *port, const struct port_config *config, struct error *error)
{
	char name[RTE_RING_NAMESIZE];

	port->index = port - ports;
	port->config = config;
	port->is_mesh = config->role == ROLE_MESH;
	port->burst = port->is_mesh && port->config->kind != PORT_INTERFACE ? BURST : SHORT_BURST;
	port->udp = config->udp;
	port->owner = port->index % worker_count;
	port->driver = config->kind == PORT_INTERFACE ? &xsk_driver : &ethdev_driver;
	port->driver_name = "none";
	port->speed_bps = UNKNOWN_SPEED_BPS;
	port->mtu = 1500 - port_overhead(port);
	polled |= config->kind != PORT_INTERFACE;
	if (port->is_mesh) {
		port->shaper = shaper_create(config->rate_bps);
		port_set_rate(port, config->rate_bps);
	}
	snprintf(name, sizeof(name), "handoff%u", port->index);
	port->handoff = rte_ring_create(name, PORT_HANDOFF_SIZE, SOCKET_ID_ANY, RING_F_SC_DEQ);
	if (port->handoff == NULL)
		return error_set(error, "cannot make a ring: %s", rte_strerror(rte_errno));
	return 0;
}

/* Says why a port does not work, once for each new reason. */
static void refresh(struct port *port)
{
	struct error reason = {""};

	port->driver->refresh(port, &reason);
	if (strcmp(reason.text, port->complaint.text) != 0)
		log_line("port %s: %s", port->config->name,
			 reason.text[0] ? reason.text : "joined");
	port->complaint = reason;
}

int ports_check(const struct config *config, struct error *error)
{
	bool any_present = false;

	for (unsigned int i = 0; i < config->port_count; i++)
		any_present |= config->ports[i].kind != PORT_INTERFACE ||
			       if_nametoindex(config->ports[i].device) != 0;
	if (!any_present)
		return error_set(error,
				 "port %s: there is no interface %s, nor any other port's: check "
				 "the names with `ip link`",
				 config->ports[0].name, config->ports[0].device);
	return 0;
}

int ports_open(const struct config *config, struct error *error)
{
	for (port_count = 0; port_count < config->port_count;) {
		struct port *port = &ports[port_count];
		struct error reason;

		if (port_init(port, &config->ports[port_count], error) < 0)
			return -1;
		port_count++;
		/* An interface may yet appear. A DPDK device that fails now always will. */
		if (port->config->kind == PORT_INTERFACE)
			refresh(port);
		else if (port->driver->refresh(port, &reason) < 0)
			return error_set(error, "port %s: %s", port->config->name, reason.text);
	}
	return 0;
}

bool ports_refresh(void)
{
	bool changed = false;

	for (struct port *port = ports; port < ports + port_count; port++) {
		struct port before = *port;

		refresh(port);
		changed |= port_is_up(port) != port_is_up(&before) || port->mtu != before.mtu ||
			   port->speed_bps != before.speed_bps ||
			   !mac_equal(&port->mac, &before.mac);
	}
	return changed;
}

void ports_close(void)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		port->driver->close(port);
}
