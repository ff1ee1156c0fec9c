/* The kernel's neighbours on edge ports, as next hops for the FIB. Main thread only. */
#pragma once

#include "dataplane/kernel/netlink.h"

/* Between these two calls every neighbour is added again. The rest are then forgotten. */
void edge_hosts_begin(void);
void edge_hosts_end(void);

/* Both return the FIB's next hop, or FIB_NONE. */
uint32_t edge_hosts_add(const struct kernel_neighbor *neighbor);
uint32_t edge_hosts_find(unsigned int ifindex, const struct prefix *address);
