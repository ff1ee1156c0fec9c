/*
 * The UDP encapsulation. A network card cannot spread our EtherType over its queues, but it can
 * spread UDP source ports. The rest of the data plane sees plain mesh frames.
 */
#pragma once

#include "dataplane/base/packet.h"

void udp_encapsulate(struct rte_mbuf *m);

/* Leaves any other frame as it is. */
void udp_decapsulate(struct rte_mbuf *m);
