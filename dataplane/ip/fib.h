/* Longest-prefix match: into the mesh, out to a host on an edge port, or to the kernel. */
#pragma once

#include "common/base/log.h"
#include "dataplane/base/packet.h"

#include <netinet/in.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_lpm6.h>

#define FIB_ROUTES_MAX 65536
#define EDGE_HOSTS_MAX 4096

/* A next hop fits rte_lpm6's 21 bits: two of kind, and a target or a host's index. */
#define FIB_NONE 0
#define FIB_MESH (1U << 19)
#define FIB_HOST (2U << 19)
#define FIB_KERNEL (3U << 19)
#define FIB_KIND(next_hop) ((next_hop)&FIB_KERNEL)
#define FIB_VALUE(next_hop) ((next_hop) & (FIB_MESH - 1))

struct edge_host {
	struct mac mac;
	struct mac port_mac;
	uint8_t port;
	bool used; /* set by workers, cleared by the main thread */
};

struct fib {
	struct rte_lpm *v4;
	struct rte_lpm6 *v6;
	/* Kept outside the tables, where a default route would fill 64 MB. */
	uint32_t default_v4, default_v6;
	struct edge_host hosts[EDGE_HOSTS_MAX];
};

extern struct fib fib;

static inline uint32_t fib_lookup_v4(uint32_t address_be)
{
	uint32_t next_hop;

	if (rte_lpm_lookup(fib.v4, be32toh(address_be), &next_hop) == 0)
		return next_hop;
	/* Multicast and broadcast, whose entries would fill 8 MB of the table. */
	return be32toh(address_be) >= INADDR_UNSPEC_GROUP ? FIB_KERNEL : LOAD(fib.default_v4);
}

static inline uint32_t fib_lookup_v6(const void *address)
{
	uint32_t next_hop;

	return rte_lpm6_lookup(fib.v6, address, &next_hop) == 0 ? next_hop : LOAD(fib.default_v6);
}

static inline void fib_lookup_many_v6(uint8_t addresses[][RTE_LPM6_IPV6_ADDR_SIZE], size_t count,
				      uint32_t *next_hops)
{
	const uint32_t otherwise = LOAD(fib.default_v6);

	rte_lpm6_lookup_bulk_func(fib.v6, addresses, (int32_t *)next_hops, count);
	for (size_t i = 0; i < count; i++)
		next_hops[i] = next_hops[i] != UINT32_MAX ? next_hops[i] : otherwise;
}

/* By the packet's destination. */
static inline uint32_t fib_lookup(const void *ip, bool v4)
{
	return v4 ? fib_lookup_v4(((const struct rte_ipv4_hdr *)ip)->dst_addr)
		  : fib_lookup_v6(((const struct rte_ipv6_hdr *)ip)->dst_addr);
}

int fib_init(struct error *error);

/* FIB_NONE removes the prefix. Returns false if there is no room. Main thread only. */
bool fib_set(const struct prefix *prefix, uint32_t next_hop);
