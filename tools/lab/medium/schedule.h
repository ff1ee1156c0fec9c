/* A value that changes in steps, which repeat. */
#pragma once

#include "common/base/util.h"

struct schedule {
	const struct schedule_step {
		int64_t duration_us;
		double value;
	} * steps;
	size_t count;
};

struct schedule_cursor {
	size_t step;
	int64_t start_us; /* of that step */
};

static inline int64_t schedule_step_end_us(const struct schedule *schedule,
					   const struct schedule_cursor *cursor)
{
	return cursor->start_us + schedule->steps[cursor->step].duration_us;
}

static inline void schedule_next(const struct schedule *schedule, struct schedule_cursor *cursor)
{
	cursor->start_us = schedule_step_end_us(schedule, cursor);
	cursor->step = (cursor->step + 1) % schedule->count;
}

/* Moves the cursor forward to that time. A schedule without steps is always 0. */
static inline double schedule_value(const struct schedule *schedule, struct schedule_cursor *cursor,
				    int64_t time_us)
{
	if (schedule->count == 0)
		return 0;
	while (time_us >= schedule_step_end_us(schedule, cursor))
		schedule_next(schedule, cursor);
	return schedule->steps[cursor->step].value;
}
