/*
 * IP packets into the mesh: parse each, match its prefix and its rule, pick a path, push a header.
 *
 * Each step is a short loop over many packets, so that the CPU overlaps their memory accesses.
 */
#pragma once

#include "dataplane/ip/steer.h"
#include "dataplane/port/port.h"

struct ingress {
	struct port *edge;                /* NULL for packets that have been routed already */
	struct ingress_batch families[2]; /* IPv6, then IPv4 */
};

static inline void ingress_begin(struct ingress *ingress, struct port *edge)
{
	ingress->edge = edge;
	ingress->families[false].count = ingress->families[true].count = 0;
}

/* Takes a frame with the EtherType of IPv4 or IPv6. Up to SHORT_BURST may be added. */
void ingress_add(struct worker *worker, struct ingress *ingress, struct rte_mbuf *m);

void ingress_finish(struct worker *worker, struct ingress *ingress);

/* Takes IP packets that have been routed already, and so keep their TTL. */
void ingress_routed(struct worker *worker, struct rte_mbuf **packets, unsigned int count);

/* Sends on the waiting packets that now have a path. Returns when to call again. */
int64_t ingress_resume(struct worker *worker);
