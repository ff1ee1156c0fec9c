/* Times the workers' stages on request. At other times, a stage costs one test for each burst. */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"

enum stage stage_clock_switch(struct stage_clock *clock, enum stage next);
void stage_clock_count(struct stage_clock *clock, unsigned int packets);

/* Returns the stage that the worker was in. */
static inline enum stage stage_enter(const struct worker *worker, enum stage stage)
{
	return unlikely(worker->stage_clock != NULL)
		       ? stage_clock_switch(worker->stage_clock, stage)
		       : stage;
}

#define IN_STAGE(worker, name, statement)                                    \
	do {                                                                 \
		const enum stage outer_ = stage_enter(worker, STAGE_##name); \
                                                                             \
		statement;                                                   \
		stage_enter(worker, outer_);                                 \
	} while (0)

/* Counts what the stage has read. If that is nothing, the stage turns out to be STAGE_poll. */
static inline void stage_received(const struct worker *worker, unsigned int packets)
{
	if (unlikely(worker->stage_clock != NULL))
		stage_clock_count(worker->stage_clock, packets);
}

/* Starts or stops the worker's clock. For the top of its loop, which is STAGE_poll. */
void stages_follow_request(struct worker *worker);

/* The rest is for the main thread. */

/* Starts afresh, unless an earlier request is still being timed. */
void stages_request(int64_t now_us);

/* Since the last start, over all workers. */
struct stage_times stages_total(void);
