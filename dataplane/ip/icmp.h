/* Packets that cannot go on as they are: ICMP errors, and fragments. */
#pragma once

#include "dataplane/port/port.h"

#define FRAGMENTS_MAX 32

/* Takes a packet that has no route or no path, and tells its sender through the kernel. */
void unreachable(struct worker *worker, struct rte_mbuf *m, enum drop reason);

/* Answers as for no path, but leaves the packet to the caller. */
void unreachable_tell(struct worker *worker, const struct rte_mbuf *m);

/*
 * Takes a packet that exceeds `mtu`, and fragments it or tells its sender, by `edge` or else
 * through the kernel. Returns the number of fragments.
 */
unsigned int too_big(struct worker *worker, struct port *edge, struct rte_mbuf *m, unsigned int mtu,
		     struct rte_mbuf *pieces[FRAGMENTS_MAX]);
