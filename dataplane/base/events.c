#include "dataplane/base/events.h"

#include <rte_errno.h>
#include <rte_ring.h>
#include <sys/eventfd.h>

static struct {
	struct rte_ring *ring;
	int wake_fd;
} queues[THREAD_COUNT];

static struct {
	unsigned int to_wake; /* a bit for each thread */
} __rte_cache_aligned posted[WORKERS_MAX];

int events_init(struct error *error)
{
	for (enum thread_role thread = 0; thread < THREAD_COUNT; thread++) {
		queues[thread].ring = rte_ring_create_elem(
			thread == MAIN_THREAD ? "main_events" : "slow_events", sizeof(struct event),
			EVENTS_MAX, SOCKET_ID_ANY, RING_F_SC_DEQ);
		queues[thread].wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
		if (queues[thread].ring == NULL || queues[thread].wake_fd < 0)
			return error_set(error, "cannot make an event ring: %s",
					 rte_strerror(rte_errno));
	}
	return 0;
}

static enum thread_role thread_for(enum event_kind kind)
{
	return kind == EVENT_TUNNEL ? SLOW_THREAD : MAIN_THREAD;
}

/* Captures cannot crowd out control frames, nor either of them the echoes. */
static bool has_room(struct worker *worker, enum event_kind kind)
{
	unsigned int limit = kind == EVENT_CAPTURE   ? EVENTS_MAX / 2
			     : kind == EVENT_TUNNEL  ? SLOW_EVENTS_MAX
			     : kind == EVENT_CONTROL ? EVENTS_MAX * 7 / 8
						     : EVENTS_MAX - WORKERS_MAX - 1;

	if (rte_ring_count(queues[thread_for(kind)].ring) < limit)
		return true;
	COUNT(worker->drops[kind == EVENT_CAPTURE ? DROP_capture_full : DROP_control_full], 1);
	return false;
}

void events_post(struct worker *worker, struct event event)
{
	/* An echo carries its time of arrival, and can wait for the next to be sent. */
	const bool urgent = event.kind != EVENT_ECHO || event.m->data_len > 2 * FRAME_MIN;
	const enum thread_role thread = thread_for(event.kind);

	if (has_room(worker, event.kind) &&
	    rte_ring_enqueue_elem(queues[thread].ring, &event, sizeof(event)) == 0)
		posted[worker->index].to_wake |= urgent << thread;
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
	for (unsigned int *left = &posted[worker->index].to_wake; unlikely(*left != 0);
	     *left &= *left - 1)
		events_wake(__builtin_ctz(*left));
}

void events_wake(enum thread_role thread)
{
	eventfd_write(queues[thread].wake_fd, 1);
}

int events_fd(enum thread_role thread)
{
	return queues[thread].wake_fd;
}

void events_acknowledge(enum thread_role thread)
{
	eventfd_read(queues[thread].wake_fd, &(eventfd_t){0});
}

bool events_next(enum thread_role thread, struct event *event)
{
	return rte_ring_sc_dequeue_elem(queues[thread].ring, event, sizeof(*event)) == 0;
}
