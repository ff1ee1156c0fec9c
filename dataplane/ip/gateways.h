/* Keeps each flow on its gateway: the pins, the groups, and each worker's cache of its pins. */
#pragma once

#include "common/ipc/messages.h"
#include "common/path/path_choice.h"
#include "dataplane/base/dpdk_compat.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/flow.h"
#include "dataplane/ip/mesh_prefixes.h"

/* Of 100,000 busy flows, five in six then have an entry to themselves. */
#define PIN_CACHE_SIZE (1U << 19)

/*
 * What the shared table said of a flow in this second. The flow's next packets then cost one load
 * from the worker's own memory, and the first of the next second keeps the pin alive.
 */
struct cached_pin {
	uint32_t tag;
	uint16_t gateway;
	uint16_t bucket; /* that led to the gateway then */
};

/* Each is one worker's. It is here only so that a hit can be inlined. */
extern struct cached_pin *pin_caches[WORKERS_MAX];

static inline struct cached_pin *pin_cache_entry(size_t worker_index, uint32_t flow_hash)
{
	return &pin_caches[worker_index][flow_hash % PIN_CACHE_SIZE];
}

/* The time, in about seconds, takes the place of the bits that the entry's index holds. */
static inline uint32_t pin_cache_tag(uint32_t flow_hash, int64_t now_us)
{
	return (flow_hash & -PIN_CACHE_SIZE) | (uint32_t)(now_us >> 20) % PIN_CACHE_SIZE;
}

/* The gateway for a packet to the group `target`. The group's table may have no path to it. */
uint16_t gateways_choose(struct worker *worker, uint32_t target, const struct path_table *table,
			 const struct flow *flow);

/* Fetches what gateways_choose() will read, if the target is a group. */
void gateways_prefetch(uint32_t target, uint32_t flow_hash);

void gateways_learn(struct worker *worker, uint16_t node, uint8_t *ip, unsigned int length);

static __rte_always_inline bool source_leads_to_group(const void *ip, bool v4)
{
	const void *source = ip_source(ip, v4);
	const uint32_t back = v4 ? fib_lookup_v4(word_at(source)) : fib_lookup_v6(source);

	/* The kernel may yet route the answers into the mesh. */
	if (unlikely(FIB_KIND(back) == FIB_KERNEL))
		return mesh_prefix_target(source, v4) >= TARGET_FIRST_GROUP;
	return back - (FIB_MESH | TARGET_FIRST_GROUP) < GROUPS_MAX;
}

/* For a sound packet that the mesh brought from `node`: its answers will go back there. */
static __rte_always_inline void gateways_note_arrival(struct worker *worker, uint16_t node,
						      uint8_t *ip, bool v4, unsigned int length)
{
	const struct cached_pin *pin;
	uint32_t hash;

	if (!source_leads_to_group(ip, v4))
		return;
	hash = flow_hash_simple(ip, v4, true);
	pin = pin_cache_entry(worker->index, hash);
	/* A packet with no ports there has a hash that is not cached. */
	if (unlikely(pin->tag != pin_cache_tag(hash, worker->now_us)) ||
	    unlikely(pin->gateway != node))
		gateways_learn(worker, node, ip, length);
}

/* The rest is for the main thread. */

/* Opens the pins in the runtime directory, where they outlast this process. */
int gateways_init(const char *runtime_dir, struct error *error);
void gateways_set_group(const struct msg_group *update, int64_t now_us);
