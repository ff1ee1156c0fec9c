/* Data frames that pass through: new addresses, the next hop pointer, and nothing else. */
#pragma once

#include "dataplane/link/link.h"

/*
 * Sends on the frames at the front that are sound data from neighbours, for next links that are up,
 * and counts them as received. Returns their number.
 */
size_t relay(struct worker *worker, const struct port *port, struct rte_mbuf *const *frames,
	     size_t count);

/*
 * While the worker has a `flooded` port: drops the frames of the first one's sender that the port
 * would refuse, before any work is spent on them. Returns how many are left.
 */
size_t relay_refuse(struct worker *worker, const struct port *port, struct rte_mbuf **burst,
		    size_t count);

/* For any frame that has been checked, and has hops left. */
void relay_one(struct worker *worker, struct rte_mbuf *m);
