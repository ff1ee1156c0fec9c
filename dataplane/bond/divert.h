/* Takes the packets that are to be bonded or copied out of those that ingress is about to send. */
#pragma once

#include "dataplane/mesh/push.h"

/* Flows that a worker watches or copies at a time. */
#define DIVERT_FLOWS_MAX 4096

static inline bool divert_is_on(const struct pathset *set)
{
	return LOAD(set->table.bonding) != BONDING_OFF;
}

/* The arguments are those of mesh_push(), for the path in `slot`. Returns the members left. */
uint64_t divert(struct worker *worker, const struct pathset *set, uint8_t slot,
		struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
		uint64_t members);

/* Before the workers start. */
void divert_init(void);
