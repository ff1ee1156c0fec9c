#include "dataplane/port/setup.h"

#include "common/wire/tunnel.h"
#include "dataplane/port/ethdev.h"
#include "dataplane/port/tap.h"
#include "dataplane/port/xdp_link.h"
#include "dataplane/port/xsk.h"

#define UNKNOWN_SPEED_BPS UINT64_C(1000000000)

static struct config node; /* as it started, but with the ports that it has now */
static const struct port_driver *tunnels;
static bool polled;

bool ports_need_polling(void)
{
	return polled;
}

unsigned int ports_frame_max(const struct config *config)
{
	unsigned int frame_max = MAX(FRAME_FOR_HOST_MTU(config->mtu), FRAME_MAX);

	for (unsigned int i = 0; i < config->port_count; i++)
		if (config->ports[i].kind == PORT_INTERFACE)
			frame_max = MAX(frame_max, xsk_frame_wanted(&config->ports[i]));
	return MIN(frame_max, JUMBO_FRAME_MAX);
}

static int refresh_nothing(struct port *port __rte_unused, const struct config *config __rte_unused,
			   struct error *fault __rte_unused)
{
	return 0;
}

static void close_nothing(struct port *port __rte_unused)
{
}

static uint64_t none_missed(struct port *port __rte_unused)
{
	return 0;
}

static void vacate(struct port *port)
{
	static const struct port_config no_port = {.name = "", .role = ROLE_EDGE, .device = ""};
	static const struct port_driver no_driver = {
		.refresh = refresh_nothing, .close = close_nothing, .rx_missed = none_missed};

	*port = (struct port){.index = port - ports,
			      .is_mesh = port->is_mesh,
			      .driver = &no_driver,
			      .config = &no_port,
			      .speed_bps = UNKNOWN_SPEED_BPS,
			      .driver_name = "none"};
	port->state = port_describe(port, false);
	port_reset_counters(port);
}

void port_init(struct port *port, const struct port_config *config)
{
	vacate(port);
	if (config == NULL)
		return;
	port_count = MAX(port_count, port->index + 1U);
	port->config = config;
	port->is_mesh = config->role == ROLE_MESH;
	port->burst = port->is_mesh && port_is_dpdk_device(config) ? BURST : SHORT_BURST;
	port->udp = config->udp;
	port->rate_bps = config->rate_bps;
	port->driver = config->kind == PORT_INTERFACE ? &xsk_driver : &ethdev_driver;
	port->overhead = config->udp ? UDP_IPV6_OVERHEAD : 0;
	if (config->kind == PORT_TUNNEL) {
		port->driver = tunnels;
		/* Both ends of a link must count alike, whichever family it uses just now. */
		port->overhead = UDP_IPV6_OVERHEAD + TUNNEL_OVERHEAD;
	}
	port->mtu = 1500 - port_overhead(port);
	port->state = port_describe(port, false);
	polled |= port_is_dpdk_device(config);
}

void port_remove(struct port *port)
{
	(port->driver->remove ?: port->driver->close)(port);
	log_info(port, "port %s: closed", port->config->name);
}

void port_refresh(struct port *port)
{
	port->refresh_fault.text[0] = '\0';
	port->driver->refresh(port, &node, &port->refresh_fault);
}

/* Says what is wrong with a port, once for each new fault. */
static void poll_port(struct port *port)
{
	const uint64_t errors = __atomic_exchange_n(&port->send_errors.count, 0, __ATOMIC_ACQUIRE);
	const int cause = LOAD(port->send_errors.cause);
	struct error fault = port->refresh_fault;

	port_count_tx_errors(port, errors,
			     cause == EBUSY ? "the device dropped the frame" : strerror(cause));
	if (port->driver->poll != NULL)
		port->driver->poll(port, &fault);
	if (strcmp(fault.text, port->fault.text) == 0)
		return;
	if (fault.text[0] != '\0')
		log_warning(port, "port %s: %s", port->config->name, fault.text);
	else
		log_info(port, "port %s: joined", port->config->name);
	port->fault = fault;
}

int ports_open(const struct config *config, const struct port_config *const at[PORTS_MAX],
	       const struct port_driver *tunnel_driver, struct error *error)
{
	bool any_possible = false;

	node = *config;
	tunnels = tunnel_driver;
	for (unsigned int i = 0; i < PORTS_MAX; i++) {
		port_init(&ports[i], at[i]);
		any_possible |= at[i] != NULL &&
				(at[i]->kind != PORT_VDEV || ethdev_has_driver(at[i]->device));
	}
	if (!any_possible)
		return error_set(error,
				 "port %s: cannot open %s, for which DPDK has no driver: check the "
				 "device string, or install the driver",
				 config->ports[0].name, config->ports[0].device);
	tap_remove_former_twins();
	ports_refresh();
	ports_poll();
	for (struct port *port = ports; port < ports + port_count; port++)
		port->state = port_describe(port, false);
	xdp_links_remove_unclaimed();
	return 0;
}

void ports_follow(const struct config *config)
{
	memcpy(node.ports, config->ports, sizeof(node.ports));
	node.port_count = config->port_count;
	ports_refresh();
}

void ports_refresh(void)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		port_refresh(port);
	/* A port that opens closes those that are stacked on it, which can then open again. */
	for (struct port *port = ports; port < ports + port_count; port++)
		if (port->rx_queues == 0 && port->refresh_fault.text[0] == '\0')
			port_refresh(port);
}

void ports_poll(void)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		poll_port(port);
}

void ports_close(void)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		port->driver->close(port);
}
