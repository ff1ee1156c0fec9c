/*
 * The kernel's neighbours on edge ports, as next hops for the FIB. A host keeps its slot while the
 * FIB leads there, so a change of its MAC address touches no route. The mirror's thread only.
 */
#pragma once

#include "common/kernel/netlink.h"

/* The slot of no host. It is never resolved, so its packets go to the kernel. */
#define NO_HOST 0

/* Takes RTM_NEWNEIGH or RTM_DELNEIGH. Returns whether the host at `address` has come or gone. */
bool edge_hosts_apply(const struct nlmsghdr *message, struct prefix *address);

/* The hosts that are not applied again between these two calls become unresolved. */
void edge_hosts_begin_dump(void);
void edge_hosts_end_dump(void);

/* The FIB's next hop for a gateway, resolved or not. */
uint32_t edge_hosts_gateway(unsigned int port, const struct prefix *address);

/* The FIB's next hop for a resolved host, or FIB_NONE. */
uint32_t edge_hosts_find(unsigned int port, const struct prefix *address);

/* Whether the address is resolved on any port. */
bool edge_hosts_has(const struct prefix *address);

/* An entry of the FIB has changed from one next hop to another, of any kinds. */
void edge_hosts_follow_entry(uint32_t before, uint32_t after);

/* Frees needless slots, and has the kernel check the hosts that are in use. */
void edge_hosts_maintain(struct mnl_socket *requests);
