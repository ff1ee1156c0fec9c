#include "dataplane/ip/pending.h"

#include "dataplane/base/events.h"
#include "dataplane/mesh/pathset.h"

/* A control plane that has only just attached did not hear the first request. */
#define ASK_AGAIN_US (100 * MSEC)

/* Sets are counted in groups, by a hash. */
#define PENDING_GROUPS 256

static struct pending {
	unsigned int count;
	uint32_t generation;
	int64_t due_us;
	uint16_t waiting[PENDING_GROUPS];
	struct pending_packet {
		struct rte_mbuf *m;
		struct pathset_key key;
		int64_t expires_us;
	} packets[PENDING_MAX];
} __rte_cache_aligned queues[WORKERS_MAX];

static unsigned int group_of(struct pathset_key key)
{
	return mix64((uint64_t)key.target << 32 | key.rule) % PENDING_GROUPS;
}

static bool same_set(struct pathset_key a, struct pathset_key b)
{
	return a.target == b.target && a.rule == b.rule;
}

static bool pending_search(const struct worker *worker, struct pathset_key key)
{
	const struct pending *pending = &queues[worker->index];

	for (unsigned int i = 0; i < pending->count && pending->waiting[group_of(key)] > 0; i++)
		if (same_set(pending->packets[i].key, key))
			return true;
	return false;
}

static void ask(struct worker *worker, struct pathset_key key)
{
	events_post(worker, (struct event){.kind = EVENT_MISS, .miss = key});
}

void pending_add(struct worker *worker, struct rte_mbuf *m, struct pathset_key key)
{
	struct pending *pending = &queues[worker->index];
	uint16_t *waiting = &pending->waiting[group_of(key)];
	/* As the queue fills, the rest of it is kept for the first packets of other sets. */
	unsigned int allowed = MIN(PENDING_PER_SET_MAX, PENDING_MAX - pending->count);

	if (*waiting >= allowed) {
		worker_drop(worker, m, DROP_pending_full);
		return;
	}
	if (!pending_search(worker, key))
		ask(worker, key);
	if (pending->count == 0) {
		/* Stale on purpose: the set may have appeared since the caller looked. */
		pending->generation = LOAD(pathset_generation) - 1;
		pending->due_us = worker->now_us + ASK_AGAIN_US;
	}
	++*waiting;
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
	struct pathset_key asked[PENDING_GROUPS] = {0};
	unsigned int kept = 0, ready_count = 0;

	pending->generation = LOAD_ACQUIRE(pathset_generation);
	for (unsigned int i = 0; i < pending->count; i++) {
		struct pending_packet packet = pending->packets[i];
		unsigned int group = group_of(packet.key);

		if (pathset_find(packet.key.target, packet.key.rule) != NULL) {
			ready[ready_count++] = packet.m;
		} else if (worker->now_us >= packet.expires_us) {
			worker_drop(worker, packet.m, DROP_no_path);
		} else {
			if (due && !same_set(asked[group], packet.key))
				ask(worker, packet.key);
			asked[group] = packet.key;
			pending->packets[kept++] = packet;
			continue;
		}
		pending->waiting[group]--;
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
