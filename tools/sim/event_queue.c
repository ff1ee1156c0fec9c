#include "tools/sim/event_queue.h"

static bool before(const struct sim_event *a, const struct sim_event *b)
{
	return a->time_us != b->time_us ? a->time_us < b->time_us : a->order < b->order;
}

void event_queue_add(struct event_queue *events, struct sim_event event)
{
	size_t at = events->count++;

	if (events->count > events->room) {
		events->room = 2 * events->count;
		events->heap = xrealloc(events->heap, events->room * sizeof(*events->heap));
	}
	event.order = events->added++;
	for (; at > 0 && before(&event, &events->heap[(at - 1) / 2]); at = (at - 1) / 2)
		events->heap[at] = events->heap[(at - 1) / 2];
	events->heap[at] = event;
}

bool event_queue_take(struct event_queue *events, int64_t until_us, struct sim_event *next)
{
	struct sim_event *heap = events->heap, last;
	size_t at = 0;

	if (events->count == 0 || heap[0].time_us > until_us)
		return false;
	*next = heap[0];
	last = heap[--events->count];
	for (size_t child; (child = 2 * at + 1) < events->count; at = child) {
		child += child + 1 < events->count && before(&heap[child + 1], &heap[child]);
		if (!before(&heap[child], &last))
			break;
		heap[at] = heap[child];
	}
	heap[at] = last;
	return true;
}
