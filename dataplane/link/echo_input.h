/* Echoes that arrive: a neighbour's is sent back, and one of ours goes to the main thread. */
#pragma once

#include "dataplane/link/link.h"

void echo_input(struct worker *worker, const struct port *port, const struct link *from,
		struct rte_mbuf *m);

/* How long the neighbour had heard nothing from us, by its last echo. */
int64_t echo_peer_deaf_us(uint16_t link);

/* Whether that echo asked to number its frames. */
bool echo_peer_asks_repair(uint16_t link);
