/* Echoes that arrive: a neighbour's is sent back, and one of ours goes to the main thread. */
#pragma once

#include "dataplane/link/link.h"

void echo_input(struct worker *worker, struct link *from, struct rte_mbuf *m);
