/* Which of many things is due first, without a look at them all: a binary heap. */
#pragma once

#include "common/base/util.h"

#include <stdlib.h>

/* The owner embeds this, zeroed. */
struct heap_timer {
	int64_t due_us;
	uint32_t place; /* from 1; 0 while it is not on the heap */
};

/* Starts zeroed. */
struct timer_heap {
	struct heap_timer **heap;
	uint32_t count, allocated;
};

static inline void timer_heap_put(struct timer_heap *timers, struct heap_timer *timer,
				  uint32_t place)
{
	timers->heap[place] = timer;
	timer->place = place;
}

/* Moves the timer up or down from a place that is free, to where it belongs. */
static inline void timer_heap_settle(struct timer_heap *timers, struct heap_timer *timer,
				     uint32_t place)
{
	struct heap_timer **heap = timers->heap;

	for (; place > 1 && heap[place / 2]->due_us > timer->due_us; place /= 2)
		timer_heap_put(timers, heap[place / 2], place);
	for (uint32_t child; (child = 2 * place) <= timers->count; place = child) {
		child += child < timers->count && heap[child + 1]->due_us < heap[child]->due_us;
		if (heap[child]->due_us >= timer->due_us)
			break;
		timer_heap_put(timers, heap[child], place);
	}
	timer_heap_put(timers, timer, place);
}

/* So many timers can then be armed without an allocation. */
static inline void timer_heap_reserve(struct timer_heap *timers, uint32_t count)
{
	timers->allocated = count + 1;
	timers->heap = xrealloc(timers->heap, timers->allocated * sizeof(void *));
}

/* Arms the timer, or brings it forward. It never puts one off. */
static inline void timer_heap_arm(struct timer_heap *timers, struct heap_timer *timer,
				  int64_t due_us)
{
	if (timer->place != 0 && timer->due_us <= due_us)
		return;
	if (timer->place == 0)
		timer->place = ++timers->count;
	if (timers->count >= timers->allocated)
		timer_heap_reserve(timers, 2 * timers->count);
	timer->due_us = due_us;
	timer_heap_settle(timers, timer, timer->place);
}

static inline void timer_heap_cancel(struct timer_heap *timers, struct heap_timer *timer)
{
	struct heap_timer *last;

	if (timer->place == 0)
		return;
	last = timers->heap[timers->count--];
	if (last != timer)
		timer_heap_settle(timers, last, timer->place);
	timer->place = 0;
}

/* NEVER if there is none. */
static inline int64_t timer_heap_first_us(const struct timer_heap *timers)
{
	return timers->count > 0 ? timers->heap[1]->due_us : NEVER;
}

/* Takes the first timer off the heap, if it is due. Otherwise NULL. */
static inline struct heap_timer *timer_heap_take(struct timer_heap *timers, int64_t now_us)
{
	struct heap_timer *first = timer_heap_first_us(timers) <= now_us ? timers->heap[1] : NULL;

	if (first != NULL)
		timer_heap_cancel(timers, first);
	return first;
}

static inline void timer_heap_free(struct timer_heap *timers)
{
	free(timers->heap);
}
