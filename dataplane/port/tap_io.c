#include "dataplane/port/tap_io.h"

#include "dataplane/base/stages.h"
#include "dataplane/port/gro.h"
#include "dataplane/port/gso.h"

#include <sys/uio.h>
#include <unistd.h>

/* A worker's traffic with the host device. */
static struct host_queue {
	unsigned int unwritten_count;
	struct rte_mbuf *unwritten[BURST];
	struct gso gso;
	struct {
		struct virtio_net_hdr offload;
		uint8_t packet[UINT16_MAX + 1];
	} read;
} __rte_cache_aligned queues[WORKERS_MAX];

static size_t read_segment(struct worker *worker, const struct tap *host, uint8_t *segment)
{
	struct host_queue *own = &queues[worker->index];

	if (!gso_has_more(&own->gso)) {
		const ssize_t size = read(host->fds[worker->index], &own->read, sizeof(own->read));
		enum drop fault;

		if (size < (ssize_t)sizeof(own->read.offload))
			return 0;
		fault = gso_begin(&own->gso, &own->read.offload, own->read.packet,
				  size - sizeof(own->read.offload), packet_mtu_max());
		if (fault != DROP_NONE) {
			COUNT(worker->drops[fault], 1);
			return 0;
		}
	}
	return sizeof(struct ethernet) + gso_next(&own->gso, segment);
}

struct rte_mbuf *tap_read(struct worker *worker, const struct tap *tap)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);
	ssize_t length;

	if (m == NULL) {
		COUNT(worker->drops[DROP_no_buffer], 1);
		queues[worker->index].gso = (struct gso){0};
		return NULL;
	}
	length = tap->port != NULL ? read(tap->fds[0], packet_ethernet(m), packet_frame_max)
				   : (ssize_t)read_segment(worker, tap, packet_network(m));
	if (length <= 0) {
		rte_pktmbuf_free(m);
		return NULL;
	}
	packet_set_length(m, length);
	return m;
}

bool tap_holds_segments(const struct worker *worker)
{
	return gso_has_more(&queues[worker->index].gso);
}

static __rte_noinline void write_merged(struct worker *worker, struct host_queue *own)
{
	const int fd = tap_host()->fds[tap_host()->fd_count - 1];
	struct gro_burst merged;

	gro_merge(&merged, own->unwritten, own->unwritten_count, false);
	for (const struct mmsghdr *each = merged.messages; each < merged.messages + merged.count;
	     each++)
		if (writev(fd, each->msg_hdr.msg_iov, (int)each->msg_hdr.msg_iovlen) < 0)
			COUNT(worker->drops[DROP_kernel_full], gro_frames_in(each));
	rte_pktmbuf_free_bulk(own->unwritten, own->unwritten_count);
	own->unwritten_count = 0;
}

void tap_flush(struct worker *worker)
{
	if (queues[worker->index].unwritten_count > 0)
		IN_STAGE(worker, deliver, write_merged(worker, &queues[worker->index]));
}

void tap_write(struct worker *worker, const struct tap *tap, struct rte_mbuf *m)
{
	struct host_queue *own = &queues[worker->index];

	if (tap->port != NULL) {
		if (write(tap->fds[0], packet_ethernet(m), m->data_len) < 0)
			COUNT(worker->drops[DROP_kernel_full], 1);
		rte_pktmbuf_free(m);
		return;
	}
	own->unwritten[own->unwritten_count++] = m;
	if (own->unwritten_count == BURST)
		tap_flush(worker);
}
