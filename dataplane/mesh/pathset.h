/*
 * The weighted paths for one target and rule.
 *
 * The main thread replaces a set as a whole. A path keeps its slot for as long as it is in the
 * set, so what the workers remember of buckets and paths outlasts the replacement.
 */
#pragma once

#include "common/ipc/messages.h"
#include "common/path/path_choice.h"
#include "common/wire/bond.h"
#include "dataplane/base/thread.h"

/* Its headers, ready to copy, and its first link, as that was when the set was built. */
struct path {
	union {
		struct ethernet ethernet;
		__m128i ethernet_vector;
	};
	__m128i fixed;     /* the header without its hops; what differs between packets is zero */
	__m128i last_hops; /* the header's last bytes, which are all the rest of a short one */
	uint32_t header_size; /* 0: a free slot */
	uint16_t link;        /* 0: there is none */
	uint16_t length_max;  /* of a payload that crosses whole */
	uint8_t port;
	bool works, names_hosts;
	uint8_t header[WIRE_HEADER_SIZE(ROUTE_MAX_HOPS)];
	uint8_t strand; /* these six, and `names_hosts`, as in struct msg_path */
	bool may_split;
	uint16_t packet_max;
	float rate_bps;
	uint32_t weight, delay_us;
	uint64_t route_hash;
} __rte_cache_aligned;

struct pathset_worker {
	struct path_usage *usage;
	/* While the worker sorts a batch, a bit for each packet, by slot. Zero otherwise. */
	uint64_t *members;
};

struct pathset {
	uint16_t mtu;
	/* The same, if it splits by flowlet and all paths are ready. Else 0. */
	uint16_t plain_mtu;
	uint16_t bonded_max; /* the largest IP packet that a bond may send on any path */
	uint8_t bond, copies;
	bool unreachable; /* as in struct msg_pathset */
	uint32_t serial;  /* differs from that of the set which it replaced */
	struct pathset_key key;
	struct pathset_worker workers[WORKERS_MAX];
	struct path_table table;
	struct path paths[];
};

/* By target, then by rule. */
extern struct pathset **pathsets[TARGET_COUNT];

/* Rises whenever a set appears. */
extern uint32_t pathset_generation;

static inline const struct pathset *pathset_find(uint32_t target, uint32_t rule)
{
	struct pathset **by_rule = LOAD_ACQUIRE(pathsets[target]);

	return likely(by_rule != NULL) ? LOAD_ACQUIRE(by_rule[rule]) : NULL;
}

/* Fills in the slots of the strands to the node, by rank. Returns how many there are. */
unsigned int pathset_strands(const struct pathset *set, uint16_t node, uint8_t slots[BOND_STRANDS]);

/* Fills in a zeroed path's headers and first link. */
void path_prepare(struct path *path, const struct route *route);

/* The rest is for the main thread. */

/* Whether the target has had traffic lately, under any rule. */
bool pathset_exists_for(uint32_t target);

void pathset_install(const struct msg_pathset *update);

/* Rebuilds the sets whose first links have changed. */
void pathsets_follow_links(void);

/* Without a control plane, nothing would tell when their nodes are back. */
void pathsets_forget_unreachable(void);

/* Tells the control plane of every set. */
void pathsets_dump(void);

/* Reports each set's traffic, and levels its large flows. Idle sets are skipped unless `all`. */
void pathsets_measure(int64_t now_us, bool all);
