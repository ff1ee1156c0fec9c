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
#include <unistd.h>
#include <xdp/xsk.h>

/* Linux 6.6 added them, for frames of several chunks. */
#ifndef XDP_USE_SG
#define XDP_USE_SG (1 << 4)
#define XDP_PKT_CONTD (1 << 0)
#endif

#define CHUNK_SIZE 2048
#define TX_CHUNKS 1024
#define SEND_BUFFER_BYTES (8 << 20)

/* The most frames that the kernel sends in one call. */
#define KICK_FRAMES 32

/* A full device is tried again soon, and ever less often while it takes nothing. */
#define RESUME_FIRST_US 100
#define RESUME_LAST_US (10 * MSEC)

struct xsk_queue {
	struct xsk_ring_cons rx;
	struct xsk_ring_prod fill;
	struct xsk_ring_prod tx __rte_cache_aligned; /* may be another worker's */
	struct xsk_ring_cons completed;
	int64_t resume_us, pause_us; /* 0 while nothing waits */
	uint32_t free_count;
	uint32_t free_chunks[TX_CHUNKS];
	uint8_t *area __rte_cache_aligned;
	size_t area_size;
	struct xsk_umem *umem;
	struct xsk_socket *socket;
	int fd;
};

/* The kernel checks the flags first, and only then misses the interface. */
unsigned int xsk_queue_frame_max(void)
{
	static const struct sockaddr_xdp nowhere = {AF_XDP, XDP_USE_SG};
	static unsigned int frame_max;
	int fd;

	if (frame_max != 0 || (fd = socket(AF_XDP, SOCK_RAW | SOCK_CLOEXEC, 0)) < 0)
		return MAX(frame_max, FRAME_MAX);
	frame_max =
		bind(fd, (const struct sockaddr *)&nowhere, sizeof(nowhere)) < 0 && errno == ENODEV
			? JUMBO_FRAME_MAX
			: FRAME_MAX;
	close(fd);
	return frame_max;
}

static bool continues(const struct xsk_queue *queue, uint32_t rx_at)
{
	return unlikely(xsk_ring_cons__rx_desc(&queue->rx, rx_at)->options & XDP_PKT_CONTD);
}

unsigned int xsk_queue_receive(struct xsk_queue *queue, struct rte_mbuf **burst, unsigned int most)
{
	uint32_t rx_at, fill_at = 0;
	unsigned int chunks = xsk_ring_cons__peek(&queue->rx, most, &rx_at), count = 0;

	for (; chunks > 0 && continues(queue, rx_at + chunks - 1); chunks--)
		xsk_ring_cons__cancel(&queue->rx, 1);
	for (unsigned int i = 0; i < chunks; i++)
		count += !continues(queue, rx_at + i);
	if (count == 0 || rte_pktmbuf_alloc_bulk(packet_pool, burst, count) != 0) {
		xsk_ring_cons__cancel(&queue->rx, chunks);
		return 0;
	}
	/* The fill ring has a place for every receive chunk, so this cannot fail. */
	xsk_ring_prod__reserve(&queue->fill, chunks, &fill_at);
	for (unsigned int i = 0; i < chunks; i++) {
		const struct xdp_desc *part = xsk_ring_cons__rx_desc(&queue->rx, rx_at + i);
		struct rte_mbuf *m = *burst;

		memcpy(rte_pktmbuf_mtod_offset(m, void *, m->data_len), queue->area + part->addr,
		       part->len);
		packet_set_length(m, m->data_len + part->len);
		burst += !continues(queue, rx_at + i);
		*xsk_ring_prod__fill_addr(&queue->fill, fill_at + i) =
			RTE_ALIGN_FLOOR(part->addr, CHUNK_SIZE);
	}
	xsk_ring_cons__release(&queue->rx, chunks);
	xsk_ring_prod__submit(&queue->fill, chunks);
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

unsigned int xsk_queue_unsent(const struct xsk_queue *queue)
{
	return queue->tx.ring != NULL ? queue->tx.cached_prod - LOAD(*queue->tx.consumer) : 0;
}

/*
 * A call stops after a frame that the device drops (EBUSY). It says EAGAIN both when it has sent
 * all that one call may, and when the device is full. Returns any other error, or 0.
 */
static int kick(struct xsk_queue *queue, struct send_errors *errors)
{
	unsigned int dropped = 0;

	for (unsigned int calls = xsk_queue_unsent(queue) / KICK_FRAMES + 1; calls > 0;) {
		if (sendto(queue->fd, NULL, 0, MSG_DONTWAIT, NULL, 0) == 0)
			break;
		if (errno == EBUSY && dropped++ < TX_CHUNKS)
			send_errors_add(errors, 1, errno);
		else if (errno == EAGAIN)
			calls--;
		else
			return errno;
	}
	return 0;
}

int64_t xsk_queue_resume(struct xsk_queue *queue, int64_t now_us, struct send_errors *errors)
{
	const unsigned int unsent = xsk_queue_unsent(queue);

	if (unsent == 0) {
		queue->resume_us = queue->pause_us = 0;
		return NEVER;
	}
	if (now_us < queue->resume_us)
		return queue->resume_us;
	kick(queue, errors);
	queue->pause_us = xsk_queue_unsent(queue) < unsent
				  ? RESUME_FIRST_US
				  : CLAMP(queue->pause_us * 5 / 4, RESUME_FIRST_US, RESUME_LAST_US);
	queue->resume_us = now_us + queue->pause_us;
	return queue->resume_us;
}

/* Returns false if there is no room for all of it. */
static bool queue_frame(struct xsk_queue *queue, const struct rte_mbuf *m)
{
	const uint32_t chunks = howmany(m->data_len, CHUNK_SIZE);
	uint32_t at = 0;

	if (chunks > queue->free_count || xsk_ring_prod__reserve(&queue->tx, chunks, &at) == 0)
		return false;
	for (size_t done = 0; done < m->data_len; done += CHUNK_SIZE) {
		struct xdp_desc *part = xsk_ring_prod__tx_desc(&queue->tx, at++);

		part->addr = queue->free_chunks[--queue->free_count];
		part->len = MIN(m->data_len - done, CHUNK_SIZE);
		part->options = done + CHUNK_SIZE < m->data_len ? XDP_PKT_CONTD : 0;
		memcpy(queue->area + part->addr, rte_pktmbuf_mtod_offset(m, void *, done),
		       part->len);
	}
	xsk_ring_prod__submit(&queue->tx, chunks);
	return true;
}

unsigned int xsk_queue_transmit(struct xsk_queue *queue, struct rte_mbuf **burst, unsigned int most,
				struct send_errors *errors)
{
	unsigned int count = 0;
	int error;

	reclaim_chunks(queue);
	while (count < most && queue_frame(queue, burst[count]))
		count++;
	rte_pktmbuf_free_bulk(burst, count);
	error = kick(queue, errors);
	if (error != 0)
		send_errors_add(errors, 1, error);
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
		.bind_flags = XDP_COPY | (xsk_queue_frame_max() > FRAME_MAX ? XDP_USE_SG : 0),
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
