#include "dataplane/port/setup.h"

#include "dataplane/port/ethdev.h"
#include "dataplane/port/xsk.h"

#include <net/if.h>

#define UNKNOWN_SPEED_BPS UINT64_C(1000000000)

static bool polled;

bool ports_need_polling(void)
{
	return polled;
}

static void port_init(struct port *port, const struct port_config *config)
{
	port->index = port - ports;
	port->config = config;
	port->is_mesh = config->role == ROLE_MESH;
	port->burst = port->is_mesh && port->config->kind != PORT_INTERFACE ? BURST : SHORT_BURST;
	port->udp = config->udp;
	port->rate_bps = config->rate_bps;
	port->driver = config->kind == PORT_INTERFACE ? &xsk_driver : &ethdev_driver;
	port->driver_name = "none";
	port->speed_bps = UNKNOWN_SPEED_BPS;
	port->mtu = 1500 - port_overhead(port);
	polled |= config->kind != PORT_INTERFACE;
}

/* Says why a port does not work, once for each new reason. */
static void refresh(struct port *port)
{
	struct error reason = {""};

	port->driver->refresh(port, &reason);
	if (strcmp(reason.text, port->complaint.text) == 0)
		return;
	if (reason.text[0] != '\0')
		log_warning(port, "port %s: %s", port->config->name, reason.text);
	else
		log_info(port, "port %s: joined", port->config->name);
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

		port_init(port, &config->ports[port_count]);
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
