#include "tools/lab/simulator/world/clock.h"

#include "tools/sim/event_queue.h"

int64_t sim_now_us;
uint64_t sim_random;

static struct event_queue events;

/* Most timers are put off many times before they fire, and that leaves the queue alone. */
void sim_timer_set(struct sim_timer *timer, int64_t due_us)
{
	timer->due_us = MAX(due_us, sim_now_us);
	if (due_us >= NEVER || (timer->is_queued && timer->queued_us <= timer->due_us))
		return;
	timer->is_queued = true;
	timer->queued_us = timer->due_us;
	event_queue_add(&events, (struct sim_event){.time_us = timer->due_us, .subject = timer});
}

void sim_run_until(int64_t end_us)
{
	struct sim_event event;

	while (event_queue_take(&events, end_us, &event)) {
		struct sim_timer *timer = event.subject;

		if (!timer->is_queued || timer->queued_us != event.time_us)
			continue;
		sim_now_us = event.time_us;
		timer->is_queued = false;
		if (timer->due_us > sim_now_us)
			sim_timer_set(timer, timer->due_us);
		else
			timer->fire(timer);
	}
	sim_now_us = end_us;
}
