#include "dataplane/link/flow_count.h"

#include "common/path/bloom.h"
#include "dataplane/base/cpu.h"
#include "dataplane/base/rcu.h"
#include "dataplane/link/link.h"

#include <math.h>

#define WINDOW_US (10 * SEC)

struct counter {
	struct bloom *spare[WORKERS_MAX]; /* empty, for each worker's next epoch */
	struct bloom epochs[2];           /* the last two, merged over the workers */
	struct bloom windows[2];
	uint64_t offered_bytes;
	unsigned int quiet_epochs;
	uint32_t recent;
};

static struct counter *counters[PORTS_MAX];
static struct bloom *filters[WORKERS_MAX][PORTS_MAX]; /* the main thread swaps these */
static unsigned int epoch, window;
static int64_t epoch_began_us, window_began_us;

/* While workers may still write to filters that have been swapped out: a bit for each port. */
static uint32_t swapped;
static bool new_epoch;

static void add_baseline(struct bloom *filter, const uint32_t *flow_hashes, size_t count)
{
	bloom_add_many(filter, flow_hashes, count);
}

AVX2_COPY static void add_avx2(struct bloom *filter, const uint32_t *flow_hashes, size_t count)
{
	add_baseline(filter, flow_hashes, count);
}

void flow_count_add(const struct worker *worker, unsigned int port, const uint32_t *flow_hashes,
		    size_t count)
{
	FOR_CPU(worker, add)(LOAD_ACQUIRE(filters[worker->index][port]), flow_hashes, count);
}

void flow_count_add_port(const struct port *port)
{
	const unsigned int p = port->index;

	if (!port->is_mesh || counters[p] != NULL)
		return;
	counters[p] = xcalloc(1, sizeof(*counters[p]));
	for (unsigned int w = 0; w < worker_count; w++) {
		counters[p]->spare[w] = xcalloc(1, sizeof(struct bloom));
		filters[w][p] = xcalloc(1, sizeof(struct bloom));
	}
}

static bool carries_data(unsigned int p)
{
	const struct link *link;
	uint64_t offered = 0;

	PORT_LINKS_FOREACH(link, &ports[p])
		offered += LINK_TOTAL(link, offered_bytes);
	counters[p]->quiet_epochs =
		offered == counters[p]->offered_bytes ? counters[p]->quiet_epochs + 1 : 0;
	counters[p]->offered_bytes = offered;
	/* It takes two empty epochs to clear the count. */
	return counters[p]->quiet_epochs <= 2;
}

static void collect(struct counter *counter)
{
	struct bloom *merged = &counter->epochs[epoch];

	if (new_epoch)
		memset(merged, 0, sizeof(*merged));
	for (unsigned int w = 0; w < worker_count; w++) {
		bloom_merge(merged, counter->spare[w]);
		memset(counter->spare[w], 0, sizeof(struct bloom));
	}
	bloom_merge(&counter->windows[window], merged);
	counter->recent = lround(bloom_count(&counter->epochs[0], &counter->epochs[1]));
}

static void collect_swapped(void *context __rte_unused)
{
	for (; swapped != 0; swapped &= swapped - 1)
		collect(counters[__builtin_ctz(swapped)]);
}

static void turn_window(int64_t now_us)
{
	window_began_us = now_us;
	window ^= 1;
	for (unsigned int p = 0; p < port_count; p++)
		if (counters[p] != NULL)
			memset(&counters[p]->windows[window], 0, sizeof(struct bloom));
}

void flow_count_run(int64_t now_us, bool at_once)
{
	if (swapped != 0)
		return;
	new_epoch = now_us - epoch_began_us >= BLOOM_EPOCH_US;
	if (!new_epoch && !at_once)
		return;
	if (new_epoch) {
		epoch_began_us = now_us;
		epoch ^= 1;
	}
	if (now_us - window_began_us >= WINDOW_US)
		turn_window(now_us);
	for (unsigned int p = 0; p < port_count; p++) {
		if (counters[p] == NULL || (new_epoch && !carries_data(p)))
			continue;
		swapped |= 1U << p;
		for (unsigned int w = 0; w < worker_count; w++)
			counters[p]->spare[w] = __atomic_exchange_n(
				&filters[w][p], counters[p]->spare[w], __ATOMIC_ACQ_REL);
	}
	if (swapped != 0)
		rcu_call(MAIN_THREAD, collect_swapped, NULL);
}

uint32_t flow_count_recent(const struct port *port)
{
	return counters[port->index]->recent;
}

uint32_t flow_count_window(const struct port *port)
{
	const struct counter *counter = counters[port->index];

	return counter != NULL ? lround(bloom_count(&counter->windows[0], &counter->windows[1]))
			       : 0;
}
