/* The kernel's routes, neighbours and addresses. Main thread only. */
#pragma once

#include "common/base/address.h"
#include "common/base/log.h"

struct kernel_route {
	struct prefix prefix;
	struct prefix gateway; /* family 0: on the link */
	struct prefix source;
	unsigned int ifindex; /* 0 unless it is a plain unicast route through one interface */
	uint32_t metric;
	bool local;
	bool ours;
};

struct kernel_neighbor {
	struct prefix address;
	unsigned int ifindex;
	struct mac mac;
	bool stale;
};

struct netlink_visitor {
	void (*route)(const struct kernel_route *route);
	void (*neighbor)(const struct kernel_neighbor *neighbor);
};

int netlink_open(struct error *error);

/* Readable when a link, address, route or neighbour has changed. */
int netlink_fd(void);

/* Reads the pending notifications. Returns true if any may concern a link. */
bool netlink_drain(void);

/* Visits the main and local tables, then the resolved neighbours. False if that was cut short. */
bool netlink_dump(const struct netlink_visitor *visitor);

/* Our routes have the worst metric, so that any route of the operator's wins. */
bool netlink_add_route(const struct prefix *prefix, unsigned int ifindex,
		       const struct prefix *source);
void netlink_remove_route(const struct prefix *prefix, unsigned int ifindex);

/* Has the kernel check a neighbour, as if it had sent a packet there itself. */
void netlink_use_neighbor(const struct kernel_neighbor *neighbor);
