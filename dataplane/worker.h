/*
 * A worker takes packets from its receive queues to their way out.
 *
 * Everything in `struct worker` is written by that worker alone, unless marked. The main thread
 * reads the counters, and changes the tables under RCU.
 */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"
#include "common/path/bloom.h"
#include "dataplane/base/cpu.h"
#include "dataplane/base/packet.h"

struct worker_port {
	uint64_t rx_packets, rx_bytes, tx_packets, tx_bytes;
	struct bloom *flows; /* the main thread swaps this */
	uint32_t batch_count;
	uint32_t batch_bytes;
	struct rte_mbuf *batch[BURST];
	uint32_t flow_hashes[BURST]; /* of the batch, on a mesh port */
	struct budget stranger_budget;
	int64_t rx_fill_us;
	uint8_t rx_fill_percent;
};

struct worker_link {
	uint64_t offered_bytes; /* data, before any queue */
	uint64_t rx_data_bytes;
	uint64_t rx_other_bytes;
	uint64_t peer_deaf_ms;
	struct budget control_budget, echo_budget, broken_budget;
};

struct worker {
	unsigned int index;
	uint16_t self_be;
	bool wide;
	int64_t now_us;
	uint32_t unflushed_ports; /* a bit for each batch that holds packets */
	struct pending *pending;
	struct fragments *fragments;
	struct budget icmp_budget;
	uint64_t drops[DROP_COUNT];
	struct worker_port ports[PORTS_MAX];
	struct worker_link links[NEIGHBORS_MAX + 1];

	pthread_t thread;
	int epoll_fd;
	int wake_fd;
	bool wake_main;
	bool asleep __rte_cache_aligned; /* the main thread reads this */
} __rte_cache_aligned;

extern struct worker *workers[WORKERS_MAX];
extern unsigned int worker_count;

/* The main thread's own drops and refusals. */
extern uint64_t main_drops[DROP_COUNT];

/* A counter summed over all workers. */
#define WORKERS_SUM(member) \
	workers_sum((const char *)&workers[0]->member - (const char *)workers[0])

uint64_t workers_sum(ptrdiff_t offset);

static inline void worker_drop(struct worker *worker, struct rte_mbuf *m, enum drop reason)
{
	worker->drops[reason]++;
	rte_pktmbuf_free(m);
}

/* The rest is for the main thread. */

int workers_create(const struct config *config, struct error *error);
int workers_start(const struct config *config, struct error *error);
void workers_stop(void);

/* Wakes the worker when `fd` is readable. */
void worker_watch(struct worker *worker, int fd, void *kernel_device);
void worker_wake(struct worker *worker);

/* Returns once no worker can hold a pointer or an index that was unpublished before the call. */
void workers_synchronize(void);

/* Frees the memory at the next workers_reclaim(), when no worker can be using it. */
void workers_retire(void *memory);
void workers_reclaim(void);

/* Whether every worker has been round its loop, or asleep, within the last few seconds. */
bool workers_healthy(int64_t now_us);
