#include "dataplane/base/events.h"

#include <rte_errno.h>
#include <rte_ring.h>
#include <sys/eventfd.h>

static struct rte_ring *ring;
static int wake_fd;

static struct {
	bool urgent;
} __rte_cache_aligned posted[WORKERS_MAX];

int events_init(struct error *error)
{
	ring = rte_ring_create_elem("events", sizeof(struct event), EVENTS_MAX, SOCKET_ID_ANY,
				    RING_F_SC_DEQ);
	wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (ring == NULL || wake_fd < 0)
		return error_set(error, "cannot make the event ring: %s", rte_strerror(rte_errno));
	return 0;
}

/* Captures cannot crowd out control frames, nor either of them the echoes. */
static bool has_room(struct worker *worker, enum event_kind kind)
{
	unsigned int limit = kind == EVENT_CAPTURE   ? EVENTS_MAX / 2
			     : kind == EVENT_CONTROL ? EVENTS_MAX * 7 / 8
						     : EVENTS_MAX - WORKERS_MAX - 1;

	if (rte_ring_count(ring) < limit)
		return true;
	COUNT(worker->drops[kind == EVENT_CAPTURE ? DROP_capture_full : DROP_control_full], 1);
	return false;
}

void events_post(struct worker *worker, struct event event)
{
	/* An echo carries its time of arrival, and can wait for the next to be sent. */
	const bool urgent = event.kind != EVENT_ECHO || event.m->data_len > 2 * FRAME_MIN;

	if (has_room(worker, event.kind) && rte_ring_enqueue_elem(ring, &event, sizeof(event)) == 0)
		posted[worker->index].urgent |= urgent;
	else if (event.kind != EVENT_MISS)
		rte_pktmbuf_free(event.m);
}

void events_post_copy(struct worker *worker, struct event event, unsigned int length)
{
	if (!has_room(worker, event.kind))
		return;
	event.m = rte_pktmbuf_copy(event.m, packet_pool, 0, length);
	if (event.m != NULL)
		events_post(worker, event);
	else
		COUNT(worker->drops[DROP_no_buffer], 1);
}

void events_flush(const struct worker *worker)
{
	if (likely(!posted[worker->index].urgent))
		return;
	posted[worker->index].urgent = false;
	eventfd_write(wake_fd, 1);
}

int events_fd(void)
{
	return wake_fd;
}

void events_acknowledge(void)
{
	eventfd_t wakes;

	eventfd_read(wake_fd, &wakes);
}

bool events_next(struct event *event)
{
	return rte_ring_sc_dequeue_elem(ring, event, sizeof(*event)) == 0;
}
