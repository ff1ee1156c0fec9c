/*
 * The kernel's interfaces of the edge ports and of braid0, numbered as in fast_path.h, and what
 * their settings allow the fast path. The mirror's thread only.
 */
#pragma once

#include "common/kernel/netlink.h"
#include "dataplane/port/fast_path.h"

/* What the slow thread knows of one. */
struct iface {
	unsigned int ifindex; /* 0: there is none */
	uint16_t mtu;         /* 0 while it is down */
	bool by_xdp;
	bool sees_stripped_tags;
};

enum ifaces_change {
	IFACES_UNCHANGED,
	IFACES_CHANGED,
	IFACES_REPLACED, /* one has another interface than before */
};

enum ifaces_change ifaces_set(const struct iface ifaces[IFACE_COUNT]);

unsigned int iface_ifindex(unsigned int iface);

/* IFACE_COUNT for any other interface. */
unsigned int iface_of(unsigned int ifindex);

/* Asks the kernel, and fills in all but the exceptions, for IPv6 and then for IPv4. */
void ifaces_describe(struct mnl_socket *requests, struct fast_path paths[2]);
