/*
 * DPDK's own af_xdp driver hides its sockets, so a worker could not sleep on them, and it cannot
 * follow an interface that comes and goes.
 */
#include "dataplane/port/xsk.h"

#include "common/base/interface.h"
#include "common/config/port_fault.h"
#include "common/wire/outer_class.h"
#include "dataplane/base/ip.h"
#include "dataplane/port/offloads.h"
#include "dataplane/port/packet_socket.h"
#include "dataplane/port/xdp.h"
#include "dataplane/port/xsk_queue.h"

#include <unistd.h>

#define RX_CHUNKS 2048
#define RX_CHUNKS_LEAST 256

/* The kernel releases a dead process's queue some time after the process has gone. */
#define BIND_TRIES 100
#define BIND_RETRY_US (10 * MSEC)

/* The port's `rx_queues` says how many of the queues are open. */
struct xsk_port {
	struct xsk_queue *queues[PORT_QUEUES_MAX];
	struct xdp_program *program;
	int packet_sockets[WORKERS_MAX]; /* of an edge port or a radio */
	unsigned int packet_socket_count;
	bool is_radio;
};

static unsigned int xsk_receive(struct port *port, unsigned int queue, struct rte_mbuf **burst)
{
	unsigned int count = xsk_queue_receive(port->xsk->queues[queue], burst, port->burst);

	for (unsigned int i = 0; i < count && !port->is_mesh; i++)
		offloads_finish_checksum(packet_ethernet(burst[i]), burst[i]->data_len);
	return count;
}

static unsigned int priority_of(const struct port *port, const struct rte_mbuf *m)
{
	return user_priority(port->udp ? ip_traffic_class(packet_network(m), false)
				       : outer_class(packet_network(m), DSCP_CS6, false));
}

/* Sends the frames that have a priority, and moves the others to the end. Returns how many went. */
static unsigned int transmit_prioritised(struct port *port, unsigned int queue,
					 struct rte_mbuf **burst, unsigned int count)
{
	/* A port's only queue is used by the worker that receives from it. */
	struct worker *worker =
		&workers[LOAD(port->tx_queues) > 1 ? queue : port_rx_worker(port, 0)];
	const int fd = port->xsk->packet_sockets[queue];
	struct rte_mbuf *others[BURST];
	unsigned int left = 0;

	for (unsigned int first = 0, end; first < count; first = end) {
		const unsigned int priority = priority_of(port, burst[first]);

		end = first + 1;
		if (priority == 0) {
			others[left++] = burst[first];
			continue;
		}
		while (end < count && priority_of(port, burst[end]) == priority)
			end++;
		packet_socket_set_priority(fd, priority);
		packet_socket_transmit(worker, fd, burst + first, end - first, &port->send_errors);
	}
	memcpy(burst + count - left, others, left * sizeof(struct rte_mbuf *));
	return count - left;
}

static unsigned int xsk_transmit(struct port *port, unsigned int queue, struct rte_mbuf **burst,
				 unsigned int count)
{
	const unsigned int sent =
		port->xsk->is_radio ? transmit_prioritised(port, queue, burst, count) : 0;

	if (port->is_mesh)
		return sent + xsk_queue_transmit(port->xsk->queues[queue], burst + sent,
						 count - sent, &port->send_errors);
	packet_socket_transmit(&workers[queue], port->xsk->packet_sockets[queue], burst, count,
			       &port->send_errors);
	return count;
}

static int64_t xsk_resume(struct port *port, unsigned int queue, int64_t now_us)
{
	return port->is_mesh
		       ? xsk_queue_resume(port->xsk->queues[queue], now_us, &port->send_errors)
		       : NEVER;
}

static unsigned int xsk_rx_fill(struct port *port, unsigned int queue)
{
	return xsk_queue_fill(port->xsk->queues[queue]);
}

static uint64_t xsk_rx_missed(struct port *port)
{
	uint64_t missed = 0;

	for (unsigned int i = 0; i < port->rx_queues; i++)
		missed += xsk_queue_missed(port->xsk->queues[i]);
	return missed;
}

/* Leaves the program attached, for the next data plane. */
static void xsk_close(struct port *port)
{
	unsigned int count = port->rx_queues;

	if (port->xsk == NULL)
		return;
	port_withdraw(port);
	xdp_release(port->xsk->program);
	for (unsigned int i = 0; i < count; i++) {
		port_count_tx_errors(port, xsk_queue_unsent(port->xsk->queues[i]),
				     "the port has closed");
		xsk_queue_close(port->xsk->queues[i]);
	}
	for (unsigned int i = 0; i < port->xsk->packet_socket_count; i++)
		close(port->xsk->packet_sockets[i]);
	free(port->xsk);
	port->xsk = NULL;
	port->ifindex = 0;
	port->driver_name = "none";
}

static void give_up_interface(struct port *port)
{
	if (port->xsk != NULL)
		xdp_detach(port->xsk->program);
	xsk_close(port);
}

static bool suits_native_xdp(const char *name, const struct interface *interface)
{
	struct interface_list below;

	/* A bond runs a native program on its members, whose frames no socket of its may take. */
	interface_list_below(name, &below);
	if (below.count > 0 || strcmp(interface->driver, "bonding") == 0)
		return false;
	/* igc resets the card even to replace a program, and allows one only up to MTU 1500. */
	return strcmp(interface->driver, "igc") != 0;
}

static int attach(struct port *port, const struct interface *interface, struct error *error)
{
	const char *name = port->config->device;
	struct xdp_program *program;

	/* The kernel refuses a program below another. ports_refresh() opens those ports again. */
	for (struct port *other = ports; other < ports + port_count; other++) {
		struct interface_list below;

		if (other->xsk == NULL || !interface_has_upper(name))
			continue;
		interface_list_below(other->config->device, &below);
		if (interface_is_listed(&below, name))
			give_up_interface(other);
	}
	port->mac = interface->mac;
	port->ifindex = interface->index;
	program = xdp_attach(port, suits_native_xdp(name, interface), error);
	if (program == NULL)
		return -1;
	port->xsk = xcalloc(1, sizeof(*port->xsk));
	port->xsk->program = program;
	port->xsk->is_radio =
		port->is_mesh && (interface_is_wireless(name) || port->config->channel != 0);
	port->driver_name = xdp_is_native(program) ? "af_xdp" : "af_xdp (generic)";
	return 0;
}

/* Cards hash IP packets over their queues, and put all else, mesh frames too, on the first. */
static uint32_t rx_chunks(unsigned int queue, unsigned int queues)
{
	return queue == 0 ? RX_CHUNKS : MAX(rte_align32pow2(RX_CHUNKS / queues), RX_CHUNKS_LEAST);
}

static int add_queue(struct port *port, unsigned int queues, struct error *error)
{
	const char *name = port->config->device;
	unsigned int index = port->rx_queues, tries = 0;
	struct xsk_queue *queue;

	while ((queue = xsk_queue_open(name, index, rx_chunks(index, queues),
				       port->is_mesh && index < worker_count)) == NULL &&
	       errno == EBUSY && port->fault.text[0] == '\0' && ++tries < BIND_TRIES)
		usleep(BIND_RETRY_US);
	if (queue == NULL || xdp_add_socket(port->xsk->program, index, xsk_queue_fd(queue)) != 0) {
		error_set(error,
			  "cannot open AF_XDP on %s (%s): stop any other program that uses it, and "
			  "check `ulimit -l`",
			  name, strerror(errno));
		if (queue != NULL)
			xsk_queue_close(queue);
		return -1;
	}
	port->xsk->queues[index] = queue;
	STORE_RELEASE(port->rx_queues, index + 1);
	worker_watch(&workers[port_rx_worker(port, index)], xsk_queue_fd(queue), NULL);
	return 0;
}

static int add_packet_socket(struct port *port, struct error *error)
{
	const int fd = packet_socket_open(port->ifindex);

	if (fd < 0)
		return error_set(
			error,
			"cannot open a packet socket on %s (%s): allow the service AF_PACKET "
			"and CAP_NET_RAW",
			port->config->device, strerror(errno));
	port->xsk->packet_sockets[port->xsk->packet_socket_count++] = fd;
	return 0;
}

/* Whether the program and the sockets that are open still belong to this interface. */
static bool is_intact(const struct port *port, const struct interface *interface)
{
	if (port->rx_queues > 0 && xsk_queue_lost_interface(port->xsk->queues[0]))
		return false;
	return port->xsk != NULL && xdp_ifindex(port->xsk->program) == interface->index &&
	       mac_equal(&interface->mac, &port->mac) && interface->rx_queues >= port->rx_queues &&
	       (!port->is_mesh || interface->tx_queues >= port->tx_queues);
}

/* An edge port sends by packet sockets, which take any length. */
static unsigned int mtu_max(const struct port *port)
{
	return port->is_mesh
		       ? MIN(packet_frame_max, xsk_queue_frame_max()) - sizeof(struct ethernet)
		       : HOST_MTU_MAX;
}

unsigned int xsk_frame_wanted(const struct port_config *config)
{
	struct interface interface;

	if (config->role != ROLE_MESH || !interface_query(config->device, &interface))
		return 0;
	return MIN(interface.mtu + sizeof(struct ethernet), xsk_queue_frame_max());
}

static int xsk_refresh(struct port *port, const struct config *config, struct error *error)
{
	enum port_fault fault = port_find_fault(config, port->config, error);
	const char *name = port->config->device;
	struct interface interface;
	bool present = interface_query(name, &interface);
	unsigned int queues;

	port->carrier = false;
	/* An interface that is merely down keeps its program, and returns without another reset. */
	if (!present || !is_intact(port, &interface) || (fault == PORT_UNUSABLE && interface.up))
		give_up_interface(port);
	if (!present || fault == PORT_UNUSABLE)
		return -1;
	offloads_restrain(port->config);
	STORE(port->mtu, MIN(interface.mtu, mtu_max(port)) - port_overhead(port));
	/* A driver may add queues for a native program, or reset its link. */
	if (port->xsk == NULL &&
	    (attach(port, &interface, error) < 0 || !interface_query(name, &interface)))
		return -1;
	queues = MIN(interface.rx_queues, PORT_QUEUES_MAX);
	while (port->rx_queues < queues)
		if (add_queue(port, queues, error) < 0)
			return -1;
	while ((!port->is_mesh || port->xsk->is_radio) &&
	       port->xsk->packet_socket_count < worker_count)
		if (add_packet_socket(port, error) < 0)
			return -1;
	queues = port->is_mesh ? MIN(queues, interface.tx_queues) : worker_count;
	/* Fixed from here on, since it decides which worker may send on which socket. */
	if (port->tx_queues == 0)
		STORE_RELEASE(port->tx_queues, queues >= worker_count ? worker_count : 1);
	port->carrier = interface.carrier;
	if (interface.speed_bps != 0)
		port->speed_bps = interface.speed_bps;
	return 0;
}

const struct port_driver xsk_driver = {
	.refresh = xsk_refresh,
	.close = xsk_close,
	.remove = give_up_interface,
	.receive = xsk_receive,
	.transmit = xsk_transmit,
	.resume = xsk_resume,
	.rx_fill = xsk_rx_fill,
	.rx_missed = xsk_rx_missed,
};
