/* Sends payloads to a node, sealed unless it may have them in clear. */
#pragma once

#include "dataplane/base/stages.h"
#include "dataplane/crypto/peers.h"
#include "dataplane/mesh/push.h"

/* Before the workers start, and after cipher_init(). */
void seal_init(void);

/* As mesh_push(), for a path that ends at `node`. Drops the frames if that has no session. */
void seal_push(struct worker *worker, uint16_t node, const struct path *path,
	       struct path_counters *counters, enum payload_type type,
	       struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
	       uint64_t members);

static __rte_always_inline void
protected_push(struct worker *worker, uint16_t node, const struct path *path,
	       struct path_counters *counters, enum payload_type type,
	       struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
	       uint64_t members)
{
	if (peer_may_be_clear(node))
		mesh_push(worker, path, counters, type, frames, infos, stride, members);
	else
		IN_STAGE(worker, seal,
			 seal_push(worker, node, path, counters, type, frames, infos, stride,
				   members));
}
