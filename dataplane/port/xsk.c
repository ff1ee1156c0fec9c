/*
 * DPDK's own af_xdp driver hides its sockets, so a worker could not sleep on them, and it cannot
 * follow an interface that comes and goes. Frames are copied to and from mbufs, which costs
 * little beside the kernel's share and lets an mbuf outlive the port that it came from.
 */
#include "dataplane/port/xsk.h"

#include "common/base/interface.h"
#include "dataplane/base/big_buffer.h"
#include "dataplane/port/xdp.h"

#include <linux/if_xdp.h>
#include <sys/socket.h>
#include <unistd.h>
#include <xdp/xsk.h>

#define CHUNK_SIZE 2048
#define RX_CHUNKS_PER_PORT 2048
#define RX_CHUNKS_LEAST 256
#define TX_CHUNKS 1024
#define SEND_BUFFER_BYTES (8 << 20)

/* The kernel releases a dead process's queue some time after the process has gone. */
#define BIND_TRIES 100
#define BIND_RETRY_US (10 * MSEC)

struct xsk_queue {
	struct xsk_ring_cons rx;
	struct xsk_ring_prod fill;
	struct xsk_ring_prod tx __rte_cache_aligned; /* may be another worker's */
	struct xsk_ring_cons completed;
	uint32_t free_count;
	uint32_t free_chunks[TX_CHUNKS];
	uint8_t *area __rte_cache_aligned;
	size_t area_size;
	struct xsk_umem *umem;
	struct xsk_socket *socket;
	int fd;
};

struct xsk_port {
	struct xdp_program *program;
	unsigned int queue_count;
	struct xsk_queue queues[];
};

static unsigned int xsk_receive(struct port *port, unsigned int index, struct rte_mbuf **burst)
{
	struct xsk_queue *queue = &port->xsk->queues[index];
	uint32_t rx_at, fill_at = 0;
	unsigned int count = xsk_ring_cons__peek(&queue->rx, port->burst, &rx_at);

	if (count == 0) {
		if (xsk_ring_prod__needs_wakeup(&queue->fill))
			recvfrom(queue->fd, NULL, 0, MSG_DONTWAIT, NULL, NULL);
		return 0;
	}
	if (rte_pktmbuf_alloc_bulk(packet_pool, burst, count) != 0) {
		xsk_ring_cons__cancel(&queue->rx, count);
		return 0;
	}
	/* The fill ring has a place for every receive chunk, so this cannot fail. */
	xsk_ring_prod__reserve(&queue->fill, count, &fill_at);
	for (unsigned int i = 0; i < count; i++) {
		const struct xdp_desc *frame = xsk_ring_cons__rx_desc(&queue->rx, rx_at + i);

		memcpy(packet_ethernet(burst[i]), queue->area + frame->addr, frame->len);
		packet_set_length(burst[i], frame->len);
		*xsk_ring_prod__fill_addr(&queue->fill, fill_at + i) =
			RTE_ALIGN_FLOOR(frame->addr, CHUNK_SIZE);
	}
	xsk_ring_cons__release(&queue->rx, count);
	xsk_ring_prod__submit(&queue->fill, count);
	return count;
}

static void reclaim_chunks(struct xsk_queue *queue)
{
	uint32_t at;
	unsigned int count = xsk_ring_cons__peek(&queue->completed, TX_CHUNKS, &at);

	for (unsigned int i = 0; i < count; i++)
		queue->free_chunks[queue->free_count++] =
			*xsk_ring_cons__comp_addr(&queue->completed, at + i);
	xsk_ring_cons__release(&queue->completed, count);
}

/* In copy mode a call sends only a few frames, and stops at one that the device drops. */
static void kick(struct xsk_queue *queue)
{
	for (int calls = 0; calls < SHORT_BURST && xsk_ring_prod__needs_wakeup(&queue->tx); calls++)
		if (sendto(queue->fd, NULL, 0, MSG_DONTWAIT, NULL, 0) == 0 ||
		    (errno != EAGAIN && errno != EBUSY))
			return;
}

static unsigned int xsk_transmit(struct port *port, unsigned int index, struct rte_mbuf **burst,
				 unsigned int count)
{
	struct xsk_queue *queue = &port->xsk->queues[index];
	uint32_t at = 0;

	reclaim_chunks(queue);
	count = xsk_ring_prod__reserve(&queue->tx, MIN(count, queue->free_count), &at);
	for (unsigned int i = 0; i < count; i++) {
		struct xdp_desc *frame = xsk_ring_prod__tx_desc(&queue->tx, at + i);

		frame->addr = queue->free_chunks[--queue->free_count];
		frame->len = MIN(burst[i]->data_len, CHUNK_SIZE);
		memcpy(queue->area + frame->addr, packet_ethernet(burst[i]), frame->len);
	}
	xsk_ring_prod__submit(&queue->tx, count);
	rte_pktmbuf_free_bulk(burst, count);
	kick(queue);
	return count;
}

static unsigned int xsk_rx_fill(struct port *port, unsigned int index)
{
	struct xsk_ring_cons *rx = &port->xsk->queues[index].rx;

	return (LOAD(*rx->producer) - rx->cached_cons) * 100 / rx->size;
}

static uint64_t xsk_rx_missed(struct port *port)
{
	uint64_t missed = 0;

	for (unsigned int i = 0; i < port->rx_queues; i++) {
		struct xdp_statistics stats = {0};
		socklen_t size = sizeof(stats);

		getsockopt(port->xsk->queues[i].fd, SOL_XDP, XDP_STATISTICS, &stats, &size);
		missed += stats.rx_dropped + stats.rx_ring_full;
	}
	return missed;
}

static void queue_close(struct xsk_queue *queue)
{
	xsk_socket__delete(queue->socket);
	xsk_umem__delete(queue->umem);
	big_buffer_unmap(queue->area, queue->area_size);
	memset(queue, 0, sizeof(*queue));
}

static int queue_open(struct xsk_queue *queue, const char *name, unsigned int index,
		      uint32_t rx_chunks)
{
	struct xsk_umem_config memory = {
		.fill_size = 2 * rx_chunks, .comp_size = TX_CHUNKS, .frame_size = CHUNK_SIZE};
	struct xsk_socket_config rings = {
		.rx_size = rx_chunks,
		.tx_size = TX_CHUNKS,
		.libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
		.bind_flags = XDP_USE_NEED_WAKEUP,
	};
	size_t size = (size_t)(rx_chunks + TX_CHUNKS) * CHUNK_SIZE;
	void *area = big_buffer_map(size);
	uint32_t at = 0;
	int code;

	if (area == NULL)
		return -errno;
	queue->area = area;
	queue->area_size = size;
	code = xsk_umem__create(&queue->umem, area, size, &queue->fill, &queue->completed, &memory);
	if (code == 0)
		code = xsk_socket__create(&queue->socket, name, index, queue->umem, &queue->rx,
					  &queue->tx, &rings);
	if (code != 0) {
		queue_close(queue);
		return code;
	}
	queue->fd = xsk_socket__fd(queue->socket);
	setsockopt(queue->fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){SEND_BUFFER_BYTES}, sizeof(int));
	xsk_ring_prod__reserve(&queue->fill, rx_chunks, &at);
	for (uint32_t i = 0; i < rx_chunks; i++)
		*xsk_ring_prod__fill_addr(&queue->fill, at + i) = (uint64_t)i * CHUNK_SIZE;
	xsk_ring_prod__submit(&queue->fill, rx_chunks);
	for (; queue->free_count < TX_CHUNKS; queue->free_count++)
		queue->free_chunks[queue->free_count] =
			(rx_chunks + queue->free_count) * CHUNK_SIZE;
	return 0;
}

static void xsk_close(struct port *port)
{
	struct xsk_port *xsk = port->xsk;

	if (xsk == NULL)
		return;
	port_withdraw(port);
	xdp_detach(xsk->program);
	for (unsigned int i = 0; i < xsk->queue_count; i++)
		queue_close(&xsk->queues[i]);
	free(xsk);
	port->xsk = NULL;
	port->ifindex = 0;
	port->driver_name = "none";
}

static int xsk_open(struct port *port, const struct interface *interface, struct error *error)
{
	const char *name = port->config->device;
	unsigned int queues = MIN(interface->rx_queues, PORT_QUEUES_MAX);
	uint32_t rx_chunks = MAX(rte_align32pow2(RX_CHUNKS_PER_PORT / queues), RX_CHUNKS_LEAST);
	size_t size = sizeof(struct xsk_port) + queues * sizeof(struct xsk_queue);
	struct xdp_program *program;
	struct xsk_port *xsk;

	port->mac = interface->mac;
	port->ifindex = interface->index;
	program = xdp_attach(port, error);
	xsk = program != NULL ? aligned_alloc(RTE_CACHE_LINE_SIZE, size) : NULL;
	if (xsk == NULL)
		return -1;
	port->xsk = memset(xsk, 0, size);
	xsk->program = program;
	for (; xsk->queue_count < queues; xsk->queue_count++) {
		struct xsk_queue *queue = &xsk->queues[xsk->queue_count];
		int code, tries = 0;

		while ((code = queue_open(queue, name, xsk->queue_count, rx_chunks)) == -EBUSY &&
		       ++tries < BIND_TRIES)
			usleep(BIND_RETRY_US);
		if (code == 0)
			code = xdp_add_socket(program, xsk->queue_count, queue->fd);
		if (code != 0) {
			queue_close(queue);
			xsk_close(port);
			return error_set(error,
					 "cannot open AF_XDP on %s (%s): stop any other program "
					 "that uses it, and check `ulimit -l`",
					 name, strerror(-code));
		}
	}
	port->driver_name = xdp_is_native(program) ? "af_xdp" : "af_xdp (generic)";
	PUBLISH(port->tx_queues, queues);
	PUBLISH(port->rx_queues, queues);
	for (unsigned int i = 0; i < queues; i++)
		worker_watch(&workers[port_rx_worker(port, i)], xsk->queues[i].fd, NULL);
	return 0;
}

static int xsk_refresh(struct port *port, struct error *error)
{
	const char *name = port->config->device;
	struct interface interface;
	bool present = interface_query(name, &interface);

	if (!present || interface.index != port->ifindex || !mac_equal(&interface.mac, &port->mac))
		xsk_close(port);
	port->carrier = false;
	if (!present)
		return error_set(
			error,
			"there is no interface %s: check the name with `ip link`; the port "
			"joins when it appears",
			name);
	if (!interface.ethernet)
		return error_set(error, "%s is not an Ethernet interface: name another", name);
	if (!interface.up)
		return error_set(error, "%s is down: run `ip link set %s up`", name, name);
	STORE(port->mtu, MIN(interface.mtu, MESH_MTU_MAX) - port_overhead(port));
	if (port->xsk == NULL && xsk_open(port, &interface, error) < 0)
		return -1;
	port->carrier = interface.carrier;
	if (interface.speed_bps != 0)
		port->speed_bps = interface.speed_bps;
	return 0;
}

const struct port_driver xsk_driver = {
	.refresh = xsk_refresh,
	.close = xsk_close,
	.receive = xsk_receive,
	.transmit = xsk_transmit,
	.rx_fill = xsk_rx_fill,
	.rx_missed = xsk_rx_missed,
};
