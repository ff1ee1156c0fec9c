/* One of the kernel's routes, as netlink tells of it. */
#pragma once

#include "common/base/address.h"
#include "common/config/limits.h"

#include <linux/netlink.h>

/* What a route's interface may be. */
struct route_interfaces {
	uint32_t braid0;
	uint32_t dead_edges[PORTS_MAX]; /* since a twin keeps its carrier */
	uint32_t mesh_ports[PORTS_MAX];
};

struct kernel_route {
	struct prefix prefix;
	uint32_t table, metric;
	uint8_t protocol, type;
	bool works;     /* some next hop does */
	bool into_mesh; /* some next hop is braid0 */
	bool is_plain;  /* it names its interfaces, and holds for any source and type of service */
	bool is_multipath;
};

/* For 0, whether any is. */
bool is_dead_edge(const struct route_interfaces *interfaces, uint32_t ifindex);

/* False if it is no IP route, or one of braid's own. */
bool kernel_route_read(struct kernel_route *route, const struct nlmsghdr *message,
		       const struct route_interfaces *interfaces);
