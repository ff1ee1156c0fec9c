/*
 * A routing daemon's routes into braid0 name a next hop, and no node announces their prefixes.
 * braid0 does not tell a packet's next hop, so they are looked up again here. The mirror's thread
 * only.
 */
#pragma once

#include "dataplane/kernel/rib.h"

/* Whether it leads through braid0 to a next hop. */
bool route_has_mesh_next_hop(const struct rib_route *route);

/* Whether a change of the prefix's routes or announcers may call for next_hops_publish(). */
bool next_hops_may_depend_on(const struct prefix *prefix);

/* Has each such route of the main table lead to the node that announces its best next hop. */
void next_hops_publish(void);
