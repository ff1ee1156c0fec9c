/* The driver of `interface` ports, in the place of AF_XDP. */
#include "common/base/interface.h"
#include "dataplane/port/xsk.h"
#include "tools/lab/simulator/node/packets.h"

static struct device *devices[PORTS_MAX];

static int refresh(struct port *port, const struct config *config, struct error *error)
{
	struct interface interface;

	if (!interface_query(port->config->device, &interface))
		return error_set(error, "there is no interface %s: name a link's port",
				 port->config->device);
	if (port->rx_queues == 0) {
		devices[port->index] = machine_device(this_machine(), port->config->device);
		worker_watch(&workers[0], inbox_open(&devices[port->index]->inbox), NULL);
		port->rx_queues = port->tx_queues = 1;
	}
	port->driver_name = "simulated";
	port->ifindex = interface.index;
	port->mac = interface.mac;
	port->mtu = MIN(interface.mtu, MESH_MTU_MAX) - port_overhead(port);
	port->speed_bps = interface.speed_bps;
	port->carrier = interface.carrier;
	return 0;
}

static void close_port(struct port *port)
{
	port->rx_queues = port->tx_queues = 0;
}

static unsigned int receive(struct port *port, unsigned int queue, struct rte_mbuf **burst)
{
	struct inbox *inbox = &devices[port->index]->inbox;
	unsigned int count = 0;

	while (count < port->burst && (burst[count] = inbox_read(inbox)) != NULL)
		count++;
	return count;
}

static unsigned int transmit(struct port *port, unsigned int queue, struct rte_mbuf **burst,
			     unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		device_send(devices[port->index], frame_of(burst[i]));
	return count;
}

static unsigned int rx_fill(struct port *port, unsigned int queue)
{
	return inbox_fill_percent(&devices[port->index]->inbox);
}

static uint64_t rx_missed(struct port *port)
{
	return port->rx_queues > 0 ? devices[port->index]->inbox.missed : 0;
}

unsigned int xsk_frame_wanted(const struct port_config *config)
{
	return 0;
}

/* With these two, the linker leaves dataplane/port/xsk.c out. */
const struct port_driver xsk_driver = {
	.refresh = refresh,
	.close = close_port,
	.receive = receive,
	.transmit = transmit,
	.rx_fill = rx_fill,
	.rx_missed = rx_missed,
};
