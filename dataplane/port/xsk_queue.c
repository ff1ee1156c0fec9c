/*
 * Frames are copied to and from mbufs, which costs little beside the kernel's share and lets an
 * mbuf outlive the port that it came from.
 *
 * The kernel copies them too. Its zero-copy mode resets the card's queue, and gives the card
 * buffers that ixgbe and igc round down to 1,024 bytes. igc even grants it without native XDP, and
 * then fails every send.
 */
#include "dataplane/port/xsk_queue.h"

#include "dataplane/base/big_buffer.h"

#include <linux/if_xdp.h>
#include <sys/socket.h>
#include <xdp/xsk.h>

#define CHUNK_SIZE 2048
#define TX_CHUNKS 1024
#define SEND_BUFFER_BYTES (8 << 20)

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

unsigned int xsk_queue_receive(struct xsk_queue *queue, struct rte_mbuf **burst, unsigned int most)
{
	uint32_t rx_at, fill_at = 0;
	unsigned int count = xsk_ring_cons__peek(&queue->rx, most, &rx_at);

	if (count == 0)
		return 0;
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

/* A call sends only a few frames (EAGAIN), and stops after one that the device drops (EBUSY). */
static void kick(struct xsk_queue *queue, struct send_errors *errors)
{
	for (int calls = 0; calls < SHORT_BURST; calls++) {
		if (sendto(queue->fd, NULL, 0, MSG_DONTWAIT, NULL, 0) == 0)
			return;
		if (errno == EAGAIN)
			continue;
		send_errors_add(errors, 1, errno);
		if (errno != EBUSY)
			return;
	}
}

unsigned int xsk_queue_transmit(struct xsk_queue *queue, struct rte_mbuf **burst,
				unsigned int count, struct send_errors *errors)
{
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
	kick(queue, errors);
	return count;
}

unsigned int xsk_queue_fill(const struct xsk_queue *queue)
{
	return (LOAD(*queue->rx.producer) - queue->rx.cached_cons) * 100 / queue->rx.size;
}

uint64_t xsk_queue_missed(const struct xsk_queue *queue)
{
	struct xdp_statistics stats = {0};
	socklen_t size = sizeof(stats);

	getsockopt(queue->fd, SOL_XDP, XDP_STATISTICS, &stats, &size);
	return stats.rx_dropped + stats.rx_ring_full;
}

bool xsk_queue_lost_interface(const struct xsk_queue *queue)
{
	int pending = 0;

	getsockopt(queue->fd, SOL_SOCKET, SO_ERROR, &pending, &(socklen_t){sizeof(pending)});
	return pending != 0;
}

int xsk_queue_fd(const struct xsk_queue *queue)
{
	return queue->fd;
}

void xsk_queue_close(struct xsk_queue *queue)
{
	xsk_socket__delete(queue->socket);
	xsk_umem__delete(queue->umem);
	big_buffer_unmap(queue->area, queue->area_size);
	free(queue);
}

static void hand_out_chunks(struct xsk_queue *queue, uint32_t rx_chunks, uint32_t tx_chunks)
{
	uint32_t at = 0;

	xsk_ring_prod__reserve(&queue->fill, rx_chunks, &at);
	for (uint32_t i = 0; i < rx_chunks; i++)
		*xsk_ring_prod__fill_addr(&queue->fill, at + i) = (uint64_t)i * CHUNK_SIZE;
	xsk_ring_prod__submit(&queue->fill, rx_chunks);
	for (; queue->free_count < tx_chunks; queue->free_count++)
		queue->free_chunks[queue->free_count] =
			(rx_chunks + queue->free_count) * CHUNK_SIZE;
}

struct xsk_queue *xsk_queue_open(const char *interface, unsigned int index, uint32_t rx_chunks,
				 bool sends)
{
	struct xsk_umem_config memory = {
		.fill_size = 2 * rx_chunks, .comp_size = TX_CHUNKS, .frame_size = CHUNK_SIZE};
	struct xsk_socket_config rings = {
		.rx_size = rx_chunks,
		.tx_size = TX_CHUNKS,
		.libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
		.bind_flags = XDP_COPY,
	};
	struct xsk_queue *queue = xcalloc_lines(sizeof(*queue));
	uint32_t tx_chunks = sends ? TX_CHUNKS : 0;
	int code;

	queue->area_size = (size_t)(rx_chunks + tx_chunks) * CHUNK_SIZE;
	queue->area = big_buffer_map(queue->area_size);
	code = queue->area == NULL ? -ENOMEM
				   : xsk_umem__create(&queue->umem, queue->area, queue->area_size,
						      &queue->fill, &queue->completed, &memory);
	if (code == 0)
		code = xsk_socket__create(&queue->socket, interface, index, queue->umem, &queue->rx,
					  sends ? &queue->tx : NULL, &rings);
	if (code != 0) {
		xsk_queue_close(queue);
		errno = -code;
		return NULL;
	}
	queue->fd = xsk_socket__fd(queue->socket);
	setsockopt(queue->fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){SEND_BUFFER_BYTES}, sizeof(int));
	hand_out_chunks(queue, rx_chunks, tx_chunks);
	return queue;
}
