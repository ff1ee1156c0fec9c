/* Longest-prefix match: into the mesh, out to a host on an edge port, or to the kernel. */
#pragma once

#include "common/base/log.h"
#include "dataplane/base/dpdk_compat.h"
#include "dataplane/base/ip.h"
#include "dataplane/port/fast_path.h"

#include <netinet/in.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_lpm6.h>

/* For each family. An entry longer than 24 bits needs a group for each further byte. */
#define FIB_ROUTES_MAX 65536
#define FIB_GROUPS_MAX(v4) ((v4) ? 8192U : 32768U)

/* One word, so that a worker never sees half of a new address. */
union host_address {
	uint64_t word;
	struct {
		struct mac mac;
		bool resolved;
	};
};

struct edge_host {
	union host_address address;
	bool used; /* set by workers, cleared by the mirror's thread */
};

struct fib {
	struct rte_lpm *v4;
	struct rte_lpm6 *v6;
	/* Kept outside the tables, where a default route would fill 64 MB. */
	uint32_t default_v4, default_v6;
	struct edge_host hosts[EDGE_HOSTS_MAX];
	/* By 16 bits of an address, as they lie in memory: whether some martian has had them. */
	struct {
		bool v4_first[UINT16_MAX + 1], v4_last[UINT16_MAX + 1], v6_first[UINT16_MAX + 1];
	} martians;
};

extern struct fib fib;

static inline uint32_t fib_lookup_v4(uint32_t address_be)
{
	uint32_t next_hop;

	if (rte_lpm_lookup(fib.v4, be32toh(address_be), &next_hop) == 0)
		return next_hop;
	/* Multicast and broadcast, whose entries would fill 8 MB of the table. */
	return be32toh(address_be) >= INADDR_UNSPEC_GROUP ? FIB_MARTIAN : LOAD(fib.default_v4);
}

static inline uint32_t fib_lookup_v6(const void *address)
{
	uint32_t next_hop;

	return rte_lpm6_lookup(fib.v6, LPM6_ADDRESS(address), &next_hop) == 0
		       ? next_hop
		       : LOAD(fib.default_v6);
}

/* By the packet's destination. */
static inline uint32_t fib_lookup(const void *ip, bool v4)
{
	return v4 ? fib_lookup_v4(((const struct rte_ipv4_hdr *)ip)->dst_addr)
		  : fib_lookup_v6(&((const struct rte_ipv6_hdr *)ip)->dst_addr);
}

/*
 * Spares nearly every packet the lookup of its source. It overlooks the node's own IPv6 addresses,
 * which Linux accepts as sources.
 */
static inline bool fib_source_may_be_martian(const void *ip, bool v4)
{
	const uint16_t *source = ip_source(ip, v4);

	return v4 ? fib.martians.v4_first[source[0]] | fib.martians.v4_last[source[1]]
		  : fib.martians.v6_first[source[0]];
}

int fib_init(struct error *error);

/* FIB_NONE removes the prefix. Returns false if there is no room. The mirror's thread only. */
bool fib_set(const struct prefix *prefix, uint32_t next_hop);
