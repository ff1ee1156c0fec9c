#include "dataplane/ip/fragments.h"

#include "common/base/cache.h"

#define HOLD_US (50 * MSEC)

static struct fragments {
	unsigned int held_count;
	struct held {
		struct rte_mbuf *m;
		uint32_t datagram;
		int64_t until_us;
	} held[FRAGMENTS_HELD_MAX];
	struct datagram {
		struct cache_entry entry;
		uint32_t ports;
	} datagrams[4096];
} __rte_cache_aligned per_worker[WORKERS_MAX];

void fragments_remember(const struct worker *worker, uint32_t datagram, uint32_t both_ports)
{
	struct datagram *known = cache_get(CACHE_OF(per_worker[worker->index].datagrams), datagram,
					   worker->now_us, 2 * SEC, NULL);

	known->ports = both_ports;
}

bool fragments_recall(const struct worker *worker, uint32_t datagram, uint32_t *both_ports)
{
	const struct datagram *known =
		cache_find(CACHE_OF(per_worker[worker->index].datagrams), datagram, worker->now_us);

	if (known != NULL)
		*both_ports = known->ports;
	return known != NULL;
}

void fragments_hold(struct worker *worker, uint32_t datagram, struct rte_mbuf *m)
{
	struct fragments *own = &per_worker[worker->index];

	if (own->held_count == FRAGMENTS_HELD_MAX)
		worker_drop(worker, m, DROP_pending_full);
	else
		own->held[own->held_count++] = (struct held){m, datagram, worker->now_us + HOLD_US};
}

unsigned int fragments_take_ready(const struct worker *worker,
				  struct rte_mbuf *ready[FRAGMENTS_HELD_MAX])
{
	struct fragments *own = &per_worker[worker->index];
	unsigned int kept = 0, count = 0;

	for (unsigned int i = 0; i < own->held_count; i++) {
		const struct held held = own->held[i];
		uint32_t both_ports = 0;

		if (!fragments_recall(worker, held.datagram, &both_ports) &&
		    worker->now_us < held.until_us) {
			own->held[kept++] = held;
			continue;
		}
		/* The first may have gone another way, so the rest go on without ports. */
		fragments_remember(worker, held.datagram, both_ports);
		ready[count++] = held.m;
	}
	own->held_count = kept;
	return count;
}

int64_t fragments_deadline(const struct worker *worker)
{
	const struct fragments *own = &per_worker[worker->index];

	return own->held_count > 0 ? own->held[0].until_us : NEVER;
}
