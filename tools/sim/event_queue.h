/* Events in order of time. Those of one instant keep the order in which they were added. */
#pragma once

#include "common/base/util.h"

struct sim_event {
	int64_t time_us;
	uint64_t order;
	int kind;
	void *subject;
	void *data;
};

struct event_queue {
	struct sim_event *heap;
	size_t count, room;
	uint64_t added;
};

void event_queue_add(struct event_queue *events, struct sim_event event);

/* Takes the earliest, if it is due by `until_us`. */
bool event_queue_take(struct event_queue *events, int64_t until_us, struct sim_event *next);
