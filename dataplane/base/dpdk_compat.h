/* All that differs among the DPDK releases that braid builds with: 22.11, 23.11 and 24.11. */
#pragma once

#include <rte_version.h>

/*
 * An IPv6 address was an array of bytes, and is a struct from 24.11 on. IPV6_BYTES() gives the
 * bytes of a header's src_addr or dst_addr. LPM6_ADDRESS() turns bytes into what rte_lpm6 takes.
 */
#if RTE_VERSION >= RTE_VERSION_NUM(24, 11, 0, 0)
#define IPV6_BYTES(field) ((field).a)
#define LPM6_ADDRESS(bytes) ((struct rte_ipv6_addr *)(bytes))
#else
#define IPV6_BYTES(field) (field)
#define LPM6_ADDRESS(bytes) (bytes)
#endif
