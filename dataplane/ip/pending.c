#include "dataplane/ip/pending.h"

#include "common/base/cache.h"
#include "dataplane/base/events.h"
#include "dataplane/ip/icmp.h"
#include "dataplane/mesh/pathset.h"

/* A control plane that has only just attached did not hear the first request. */
#define ASK_AGAIN_US (100 * MSEC)

static struct pending {
	unsigned int count;
	uint32_t generation;
	int64_t due_us;
	struct awaited_set {
		struct cache_entry entry;
		unsigned int packets;
		int64_t asked_us;
	} sets[PENDING_MAX];
	struct pending_packet {
		struct rte_mbuf *m;
		struct pathset_key key;
		int64_t expires_us;
	} packets[PENDING_MAX];
} __rte_cache_aligned queues[WORKERS_MAX];

/* One that the cache has lost is only asked for again, and allowed more packets. */
static struct awaited_set *awaited(const struct worker *worker, struct pathset_key key)
{
	return cache_get(CACHE_OF(queues[worker->index].sets),
			 (uint64_t)key.target << 32 | key.rule, worker->now_us, PENDING_WAIT_US,
			 NULL);
}

static void ask(struct worker *worker, struct awaited_set *set, struct pathset_key key)
{
	set->asked_us = worker->now_us;
	events_post(worker, (struct event){.kind = EVENT_MISS, .miss = key});
}

void pending_ask(struct worker *worker, struct pathset_key key)
{
	struct awaited_set *set = awaited(worker, key);

	if (worker->now_us - set->asked_us >= ASK_AGAIN_US)
		ask(worker, set, key);
}

void pending_add(struct worker *worker, struct rte_mbuf *m, struct pathset_key key)
{
	struct pending *pending = &queues[worker->index];
	struct awaited_set *set = awaited(worker, key);
	/* As the queue fills, the rest of it is kept for the first packets of other sets. */
	unsigned int allowed = MIN(PENDING_PER_SET_MAX, PENDING_MAX - pending->count);

	if (set->packets >= allowed) {
		worker_drop(worker, m, DROP_pending_full);
		return;
	}
	if (set->packets++ == 0)
		ask(worker, set, key);
	if (pending->count == 0) {
		/* Stale on purpose: the set may have appeared since the caller looked. */
		pending->generation = LOAD(pathset_generation) - 1;
		pending->due_us = worker->now_us + ASK_AGAIN_US;
	}
	pending->packets[pending->count++] =
		(struct pending_packet){m, key, worker->now_us + PENDING_WAIT_US};
}

bool pending_may_proceed(const struct worker *worker)
{
	const struct pending *pending = &queues[worker->index];

	return pending->count > 0 && pending->generation != LOAD_ACQUIRE(pathset_generation);
}

int64_t pending_deadline(const struct worker *worker)
{
	const struct pending *pending = &queues[worker->index];

	return pending->count > 0 ? pending->due_us : NEVER;
}

static unsigned int retry(struct worker *worker, bool due, struct rte_mbuf **ready)
{
	struct pending *pending = &queues[worker->index];
	unsigned int kept = 0, ready_count = 0;

	pending->generation = LOAD_ACQUIRE(pathset_generation);
	for (unsigned int i = 0; i < pending->count; i++) {
		struct pending_packet packet = pending->packets[i];
		struct awaited_set *set = awaited(worker, packet.key);

		if (pathset_find(packet.key.target, packet.key.rule) != NULL) {
			ready[ready_count++] = packet.m;
		} else if (worker->now_us >= packet.expires_us) {
			unreachable(worker, packet.m, DROP_no_path);
		} else {
			if (due && set->asked_us < worker->now_us)
				ask(worker, set, packet.key);
			pending->packets[kept++] = packet;
			continue;
		}
		set->packets -= set->packets > 0;
	}
	pending->count = kept;
	if (due)
		pending->due_us = worker->now_us + ASK_AGAIN_US;
	return ready_count;
}

unsigned int pending_take_ready(struct worker *worker, struct rte_mbuf *ready[PENDING_MAX])
{
	bool due = worker->now_us >= pending_deadline(worker);

	return due || pending_may_proceed(worker) ? retry(worker, due, ready) : 0;
}
