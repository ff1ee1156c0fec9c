/* Which of many things is due first, without a look at them all: a binary heap. */
#pragma once

#include "common/base/util.h"

#include <stdlib.h>

/* The owner embeds this, zeroed. */
struct appointment {
	int64_t due_us;
	uint32_t place; /* from 1; 0 while it is not on the agenda */
};

/* Starts zeroed. */
struct agenda {
	struct appointment **heap;
	uint32_t count, allocated;
};

static inline void agenda_put(struct agenda *agenda, struct appointment *appointment,
			      uint32_t place)
{
	agenda->heap[place] = appointment;
	appointment->place = place;
}

/* Moves the appointment up or down from a place that is free, to where it belongs. */
static inline void agenda_settle(struct agenda *agenda, struct appointment *appointment,
				 uint32_t place)
{
	struct appointment **heap = agenda->heap;

	for (; place > 1 && heap[place / 2]->due_us > appointment->due_us; place /= 2)
		agenda_put(agenda, heap[place / 2], place);
	for (uint32_t child; (child = 2 * place) <= agenda->count; place = child) {
		child += child < agenda->count && heap[child + 1]->due_us < heap[child]->due_us;
		if (heap[child]->due_us >= appointment->due_us)
			break;
		agenda_put(agenda, heap[child], place);
	}
	agenda_put(agenda, appointment, place);
}

/* Makes the appointment, or brings it forward. It never puts one off. */
static inline void agenda_by(struct agenda *agenda, struct appointment *appointment, int64_t due_us)
{
	if (appointment->place != 0 && appointment->due_us <= due_us)
		return;
	if (appointment->place == 0)
		appointment->place = ++agenda->count;
	if (agenda->count >= agenda->allocated) {
		agenda->allocated = 2 * agenda->count;
		agenda->heap = xrealloc(agenda->heap, agenda->allocated * sizeof(void *));
	}
	appointment->due_us = due_us;
	agenda_settle(agenda, appointment, appointment->place);
}

static inline void agenda_cancel(struct agenda *agenda, struct appointment *appointment)
{
	struct appointment *last;

	if (appointment->place == 0)
		return;
	last = agenda->heap[agenda->count--];
	if (last != appointment)
		agenda_settle(agenda, last, appointment->place);
	appointment->place = 0;
}

/* NEVER if there is none. */
static inline int64_t agenda_first_us(const struct agenda *agenda)
{
	return agenda->count > 0 ? agenda->heap[1]->due_us : NEVER;
}

/* Takes the first appointment off the agenda, if it is due. Otherwise NULL. */
static inline struct appointment *agenda_take(struct agenda *agenda, int64_t now_us)
{
	struct appointment *first = agenda_first_us(agenda) <= now_us ? agenda->heap[1] : NULL;

	if (first != NULL)
		agenda_cancel(agenda, first);
	return first;
}

static inline void agenda_free(struct agenda *agenda)
{
	free(agenda->heap);
}
