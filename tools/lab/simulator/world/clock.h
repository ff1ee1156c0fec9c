/* Virtual time, and the run's randomness. All of the simulator runs in one thread. */
#pragma once

#include "common/base/util.h"

#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* Since the run began. */
extern int64_t sim_now_us;

/* For random_next() and random_unit(). */
extern uint64_t sim_random;

/* Zeroed but for `fire`, it is not set. It must outlast the run once it has been. */
struct sim_timer {
	void (*fire)(struct sim_timer *timer);
	int64_t due_us;
	int64_t queued_us; /* its earliest entry in the event queue */
	bool is_queued;
};

/* Replaces any earlier setting. NEVER cancels it. */
void sim_timer_set(struct sim_timer *timer, int64_t due_us);

void sim_run_until(int64_t end_us);
