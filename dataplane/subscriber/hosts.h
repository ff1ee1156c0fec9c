/*
 * Finds the heaviest hosts that no listed subscriber holds. Workers sample packets, ever more
 * thinly as a second goes on, and the main thread then adds their samples up.
 */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"

/* Of the mesh */
enum crossing {
	ENTERING,
	LEAVING,
	CROSSINGS
};

/* Each is one worker's. It is here only so that hosts_pick() can be inlined. */
extern struct host_sampler {
	uint32_t unsampled[CROSSINGS]; /* packets since the last sample */
	uint32_t gap;                  /* the main thread sets it back each second */
	uint64_t random;
	struct host_samples *samples; /* the main thread swaps these */
} __rte_cache_aligned host_samplers[WORKERS_MAX];

/* Which of so many packets to give to hosts_sample() or hosts_pass_over(), or -1 for none. */
static inline int hosts_pick(const struct worker *worker, enum crossing crossing,
			     unsigned int count)
{
	struct host_sampler *sampler = &host_samplers[worker->index];

	sampler->unsampled[crossing] += count;
	if (likely(sampler->unsampled[crossing] <= LOAD(sampler->gap)))
		return -1;
	return (int)((random_next(&sampler->random) >> 32) * count >> 32);
}

static inline void hosts_pass_over(const struct worker *worker, enum crossing crossing)
{
	host_samplers[worker->index].unsampled[crossing] = 0;
}

/* `by_uplink`: its end on our side is the Internet, so the host is the one across the mesh. */
void hosts_sample(const struct worker *worker, enum crossing crossing, const void *ip,
		  unsigned int length, bool by_uplink);

/* The rest is for the main thread. */

void hosts_init(void);

/* Call it once a second. */
void hosts_measure(int64_t now_us);

/* Fills in the heaviest, and returns how many. */
unsigned int hosts_list(struct msg_subscriber_use heaviest[HOSTS_LISTED_MAX], int64_t now_us);
