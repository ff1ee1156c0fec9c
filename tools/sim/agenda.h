/* Events in order of time. Those of one instant keep the order in which they were added. */
#pragma once

#include "common/base/util.h"

struct appointment {
	int64_t time_us;
	uint64_t order;
	int kind;
	void *subject;
	void *data;
};

struct agenda {
	struct appointment *heap;
	size_t count, room;
	uint64_t added;
};

void agenda_add(struct agenda *agenda, struct appointment appointment);

/* Takes the earliest, if it is due by `until_us`. */
bool agenda_take(struct agenda *agenda, int64_t until_us, struct appointment *next);
