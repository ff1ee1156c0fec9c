/* Frames from an edge port: IP packets go to ingress, and the rest to the kernel. */
#pragma once

#include "dataplane/port/port.h"

/* Takes up to SHORT_BURST frames. */
void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count);
