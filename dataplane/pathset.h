/*
 * The weighted paths for one target and rule.
 *
 * The main thread replaces a set as a whole. A path keeps its slot for as long as it is in the
 * set, so what the workers remember of buckets and paths outlasts the replacement.
 */
#pragma once

#include "path_choice.h"
#include "worker.h"

#define PATH_HEADER_ROOM WIRE_HEADER_SIZE(ROUTE_MAX_HOPS)

struct path {
	uint16_t header_size; /* 0: a free slot */
	struct wire_hop first;
	uint8_t unused[10];
	uint8_t header[PATH_HEADER_ROOM]; /* ready to copy, and flush with the end */
};

struct pathset {
	uint16_t mtu;
	struct path_usage *usage[WORKERS_MAX];
	struct path_table table;
	struct path paths[];
};

/* By target, then by rule. */
extern struct pathset **pathsets[TARGET_COUNT];

/* Rises whenever a set appears. */
extern uint32_t pathset_generation;

extern struct pins pathset_pins;

static inline const struct pathset *pathset_find(uint32_t target, uint32_t rule)
{
	struct pathset **by_rule = FOLLOW(pathsets[target]);

	return likely(by_rule != NULL) ? FOLLOW(by_rule[rule]) : NULL;
}

/* The rest is for the main thread. */

void pathset_install(const struct msg_pathset *update);

/* Tells the control plane of every set. */
void pathsets_dump(void);

/* Reports each set's traffic, and levels its large flows. Idle sets are skipped unless `all`. */
void pathsets_measure(int64_t now_us, bool all);
