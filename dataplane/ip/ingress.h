/*
 * IP packets into the mesh: parse each, match its prefix and its rule, pick a path, push a header.
 *
 * This is the code for any packet. edge_input.c has a shortcut for the usual ones.
 */
#pragma once

#include "dataplane/ip/steer.h"
#include "dataplane/port/port.h"

/* Takes frame `i` of the batch, which has the EtherType of IPv4 or IPv6. */
void ingress_add(struct worker *worker, struct ingress_batch *batch, size_t i);

void ingress_finish(struct worker *worker, struct ingress_batch *batch);

/* Takes up to SHORT_BURST IP packets that have been routed already, and so keep their TTL. */
void ingress_routed(struct worker *worker, struct rte_mbuf **packets, unsigned int count);

/* Sends on the waiting packets that now have a path, or credit. Returns when to call again. */
int64_t ingress_resume(struct worker *worker);
