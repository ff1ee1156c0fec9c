#include "dataplane/base/stages.h"

#include <rte_cycles.h>

/* Each written by one worker. */
static struct stage_clock {
	enum stage stage;
	uint64_t since;
	struct stage_times times;
} __rte_cache_aligned clocks[WORKERS_MAX];

static int64_t timed_until_us;
static struct stage_times before;

enum stage stage_clock_switch(struct stage_clock *clock, enum stage next)
{
	const enum stage last = clock->stage;
	const uint64_t now = rte_rdtsc();

	COUNT(clock->times.cycles[last], now - clock->since);
	clock->since = now;
	clock->stage = next;
	return last;
}

void stage_clock_count(struct stage_clock *clock, unsigned int packets)
{
	COUNT(clock->times.packets, packets);
	if (packets == 0)
		clock->stage = STAGE_poll;
}

void stages_follow_request(struct worker *worker)
{
	struct stage_clock *clock = &clocks[worker->index];

	if (likely(worker->now_us >= LOAD(timed_until_us))) {
		worker->stage_clock = NULL;
	} else if (worker->stage_clock == NULL) {
		clock->stage = STAGE_poll;
		clock->since = rte_rdtsc();
		worker->stage_clock = clock;
	}
}

void stages_request(int64_t now_us)
{
	if (now_us < timed_until_us)
		return;
	before = (struct stage_times){0};
	before = stages_total();
	STORE(timed_until_us, now_us + STAGES_TIMED_US);
	for (unsigned int w = 0; w < worker_count; w++)
		worker_wake(&workers[w]);
}

struct stage_times stages_total(void)
{
	struct stage_times total = {.packets = WORKERS_SUM(clocks, times.packets) - before.packets};

	for (int stage = 0; stage < STAGE_COUNT; stage++)
		total.cycles[stage] =
			WORKERS_SUM(clocks, times.cycles[stage]) - before.cycles[stage];
	return total;
}
