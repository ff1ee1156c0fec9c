/* What requests, probes and notices share. */
#pragma once

#include "controlplane/core/neighbor/neighbors.h"

/* A request by a policy that this release lacks is still relayed, at the cost of its airtime. */
static inline const struct policy *policy_of(const struct route_query *query)
{
	return policies[query->policy < POLICY_COUNT ? query->policy : POLICY_shortest];
}

/* Whether the source's earlier requests found nothing. A policy that iterates is always thorough.
 */
static inline bool query_is_retry(const struct route_query *query)
{
	return (query->flags & QUERY_THOROUGH) && !policy_iterates(policy_of(query));
}

/* Whether the neighbour is at the other end of hop `position`, crossed in the given direction. */
static inline bool arrived_over(const struct neighbor *from, const struct route *route,
				uint16_t origin, unsigned int position, bool backwards)
{
	return from->hop.node ==
	       (backwards ? route->hops[position].node : route_sender(route, origin, position));
}

/* The neighbour that sends to this node on hop `position`, or NULL. */
static inline struct neighbor *previous_hop(const struct neighbors *neighbors,
					    const struct route *route, uint16_t origin,
					    unsigned int position)
{
	return neighbor_find(neighbors, hop_reverse(route->hops[position],
						    route_sender(route, origin, position)));
}
