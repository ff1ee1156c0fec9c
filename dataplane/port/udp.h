/*
 * The UDP encapsulation. A network card cannot spread our EtherType over its queues, but it can
 * spread UDP source ports. The rest of the data plane sees plain mesh frames.
 */
#pragma once

#include "dataplane/base/packet.h"

void udp_encapsulate(struct rte_mbuf *m, bool with_ecn);

/* Leaves any other frame as it is. Returns false if it has a mark that it cannot carry inward. */
bool udp_decapsulate(struct rte_mbuf *m);
