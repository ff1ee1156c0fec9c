/*
 * The threads. The workers forward. The main thread changes their tables and watches the links, and
 * so must never wait: the slow thread and the mirror's do all that asks the kernel.
 *
 * `struct worker` holds only what every stage needs. A stage with state for each worker keeps it
 * in an array of its own, by the worker's index.
 */
#pragma once

#include "common/base/counter.h"
#include "common/config/config.h"
#include "dataplane/base/packet.h"

/* Those that take events from the workers, and retire what the workers read. */
enum thread_role {
	MAIN_THREAD,
	SLOW_THREAD,
	THREAD_COUNT
};

/* Written by that worker alone. */
struct worker {
	unsigned int index;
	uint16_t self_be; /* this node's id */
	bool avx2;
	int64_t now_us;
	struct stage_clock *stage_clock; /* NULL unless its stages are being timed */
	struct handoff *handoffs;        /* the rings that it reads */
	uint64_t drops[DROP_COUNT];

	int epoll_fd;
	int wake_fd;
	bool asleep __rte_cache_aligned;
	void *watched; /* by others: it orders a device's making before epoll hands it over */
} __rte_cache_aligned;

extern struct worker workers[WORKERS_MAX];
extern unsigned int worker_count;

/* The sum over all workers of `member` in such an array. */
#define WORKERS_SUM(array, member) workers_sum(&(array)[0].member, sizeof((array)[0]))

uint64_t workers_sum(const uint64_t *first, size_t stride);

static inline void worker_drop(struct worker *worker, struct rte_mbuf *m, enum drop reason)
{
	COUNT(worker->drops[reason], 1);
	rte_pktmbuf_free(m);
}

static inline void worker_drop_all(struct worker *worker, struct rte_mbuf **frames,
				   unsigned int count, enum drop reason)
{
	COUNT(worker->drops[reason], count);
	rte_pktmbuf_free_bulk(frames, count);
}

/* Whether workers have cores of their own, and so never sleep. */
bool workers_busy_poll(void);

/* The rest is for the other threads. */

int workers_create(const struct config *config, struct error *error);

/* Wakes the worker when `fd` is readable. `device` is NULL for a socket that it polls anyway. */
void worker_watch(struct worker *worker, int fd, void *device);
void worker_unwatch(struct worker *worker, int fd);
void worker_wake(struct worker *worker);

/* Counts a packet or an entry that is given up, where no worker is at hand. */
void main_drop(enum drop reason);

/* By all threads together. */
uint64_t drops_total(enum drop reason);
