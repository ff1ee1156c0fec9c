/* Packets that wait, in order, for discovery to find their paths. Each worker has its own. */
#pragma once

#include "dataplane/mesh/pathset.h"

#define PENDING_MAX 2048
#define PENDING_GROUPS 256

struct pending {
	unsigned int count;
	uint32_t generation;
	int64_t due_us;
	/* Sets are counted in groups, by a hash. */
	uint16_t waiting[PENDING_GROUPS];
	struct pending_packet {
		struct rte_mbuf *m;
		struct pathset_key key;
		int64_t expires_us;
	} packets[PENDING_MAX];
};

struct pending *pending_create(void);
void pending_add(struct worker *worker, struct rte_mbuf *m, struct pathset_key key);
int64_t pending_retry(struct worker *worker);
bool pending_search(const struct pending *pending, struct pathset_key key);

static inline bool pending_may_proceed(const struct pending *pending)
{
	return pending->count > 0 && pending->generation != FOLLOW(pathset_generation);
}

/* Sends on the packets that now have a path, and gives up on old ones. Returns when to call again.
 */
static inline int64_t pending_run(struct worker *worker)
{
	return likely(worker->pending->count == 0) ? NEVER : pending_retry(worker);
}
