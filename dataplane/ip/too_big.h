/* Packets that do not fit their paths. */
#pragma once

#include "dataplane/port/port.h"

#define FRAGMENTS_MAX 32

/*
 * Takes a packet that exceeds `mtu`, and fragments it or tells its sender, by `edge` or else
 * through the kernel. Returns the number of fragments.
 */
unsigned int too_big(struct worker *worker, struct port *edge, struct rte_mbuf *m, unsigned int mtu,
		     struct rte_mbuf *pieces[FRAGMENTS_MAX]);
