#include "tools/sim/agenda.h"

static bool before(const struct appointment *a, const struct appointment *b)
{
	return a->time_us != b->time_us ? a->time_us < b->time_us : a->order < b->order;
}

void agenda_add(struct agenda *agenda, struct appointment appointment)
{
	size_t at = agenda->count++;

	if (agenda->count > agenda->room) {
		agenda->room = 2 * agenda->count;
		agenda->heap = xrealloc(agenda->heap, agenda->room * sizeof(*agenda->heap));
	}
	appointment.order = agenda->added++;
	for (; at > 0 && before(&appointment, &agenda->heap[(at - 1) / 2]); at = (at - 1) / 2)
		agenda->heap[at] = agenda->heap[(at - 1) / 2];
	agenda->heap[at] = appointment;
}

bool agenda_take(struct agenda *agenda, int64_t until_us, struct appointment *next)
{
	struct appointment *heap = agenda->heap, last;
	size_t at = 0;

	if (agenda->count == 0 || heap[0].time_us > until_us)
		return false;
	*next = heap[0];
	last = heap[--agenda->count];
	for (size_t child; (child = 2 * at + 1) < agenda->count; at = child) {
		child += child + 1 < agenda->count && before(&heap[child + 1], &heap[child]);
		if (!before(&heap[child], &last))
			break;
		heap[at] = heap[child];
	}
	heap[at] = last;
	return true;
}
