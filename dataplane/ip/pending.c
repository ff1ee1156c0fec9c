#include "dataplane/ip/pending.h"

#include "dataplane/base/events.h"
#include "dataplane/stages.h"

/* A control plane that has only just attached did not hear the first request. */
#define ASK_AGAIN_US (100 * MSEC)

struct pending *pending_create(void)
{
	return xcalloc(1, sizeof(struct pending));
}

static unsigned int group_of(struct pathset_key key)
{
	return mix64((uint64_t)key.target << 32 | key.rule) % PENDING_GROUPS;
}

static bool same_set(struct pathset_key a, struct pathset_key b)
{
	return a.target == b.target && a.rule == b.rule;
}

bool pending_search(const struct pending *pending, struct pathset_key key)
{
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
	struct pending *pending = worker->pending;
	uint16_t *waiting = &pending->waiting[group_of(key)];
	/* As the queue fills, the rest of it is kept for the first packets of other sets. */
	unsigned int allowed = MIN(PENDING_PER_SET_MAX, PENDING_MAX - pending->count);

	if (*waiting >= allowed) {
		worker_drop(worker, m, DROP_pending_full);
		return;
	}
	if (!pending_search(pending, key))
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

int64_t pending_retry(struct worker *worker)
{
	struct pending *pending = worker->pending;
	bool due = worker->now_us >= pending->due_us;
	struct pathset_key asked[PENDING_GROUPS] = {0};
	struct rte_mbuf *ready[PENDING_MAX];
	unsigned int kept = 0, ready_count = 0;

	if (!due && !pending_may_proceed(pending))
		return pending->due_us;
	pending->generation = FOLLOW(pathset_generation);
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
	for (unsigned int i = 0; i < ready_count; i += SHORT_BURST)
		routed_input(worker, ready + i, MIN(ready_count - i, SHORT_BURST));
	return pending->count > 0 ? pending->due_us : NEVER;
}
