/*
 * The kernel's interfaces for the ways in and out, which are the edge ports and braid0, and what
 * their settings allow the fast path. The mirror's thread only.
 */
#pragma once

#include "dataplane/kernel/netlink.h"
#include "dataplane/port/fast_path.h"

/* What the main thread knows of a way. */
struct way {
	unsigned int ifindex; /* 0: there is none */
	uint16_t mtu;         /* 0 while it is down */
	bool by_xdp;
	bool sees_stripped_tags;
};

enum ways_change {
	WAYS_UNCHANGED,
	WAYS_CHANGED,
	WAYS_REPLACED, /* one has another interface than before */
};

enum ways_change ways_set(const struct way ways[WAY_COUNT]);

unsigned int way_ifindex(unsigned int way);

/* WAY_COUNT for any other interface. */
unsigned int way_of(unsigned int ifindex);

/* Asks the kernel, and fills in all but the exceptions, for IPv6 and then for IPv4. */
void ways_describe(struct mnl_socket *requests, struct fast_path paths[2]);
