/* Sends payloads to a node, sealed unless it may have them in clear. */
#pragma once

#include "dataplane/base/stages.h"
#include "dataplane/crypto/peers.h"
#include "dataplane/mesh/push.h"
#include "dataplane/mesh/split.h"

/* Before the workers start, and after cipher_init(). */
void seal_init(void);

/* As protected_push(), where the node must have them sealed. Drops them if it has no session. */
void seal_push(struct worker *worker, uint16_t node, const struct path *path,
	       struct path_counters *counters, enum payload_type type,
	       struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
	       uint64_t members);

/* As mesh_push(), for a path that ends at `node`. `too_long`: some exceed its `length_max`. */
static __rte_always_inline void
protected_push(struct worker *worker, uint16_t node, const struct path *path,
	       struct path_counters *counters, enum payload_type type,
	       struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
	       uint64_t members, bool too_long)
{
	if (!peer_may_be_clear(node)) {
		IN_STAGE(worker, seal,
			 seal_push(worker, node, path, counters, type, frames, infos, stride,
				   members));
		return;
	}
	mesh_push(worker, path, counters, type, frames, infos, stride, members);
	if (unlikely(too_long))
		split_pushed(worker, path, __builtin_popcountll(members));
}
