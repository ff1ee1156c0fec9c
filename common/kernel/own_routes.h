/* How braid's routes in the kernel are told from any others. */
#pragma once

#include <linux/rtnetlink.h>
#include <stdbool.h>
#include <stdint.h>

#define PROTOCOL_BRAID 181

/* A node adds its id. */
#define ROUTE_METRIC_BASE 4000000000U

/*
 * Under `require`, an unreachable route stands behind each of those. It names no device or address
 * that it could go with. Its protocol is another, so that no routing daemon redistributes it.
 */
#define PROTOCOL_GUARD (PROTOCOL_BRAID + 1)
#define GUARD_METRIC_OFFSET 100000000U

#define PROTOCOL_REDISTRIBUTED (PROTOCOL_BRAID + 2)

/* Each kind has a protocol and a metric of its own, for a routing daemon's filters. */
enum route_kind {
	ROUTE_ANNOUNCED,
	ROUTE_REDISTRIBUTED, /* its announcer took it from its kernel */
	ROUTE_HIDDEN,        /* with the kernel's own protocol, which daemons pass over */
	ROUTE_KINDS
};

#define ROUTE_KIND_METRIC_STEP 100000U

static inline uint8_t route_kind_protocol(enum route_kind kind)
{
	return kind == ROUTE_ANNOUNCED       ? PROTOCOL_BRAID
	       : kind == ROUTE_REDISTRIBUTED ? PROTOCOL_REDISTRIBUTED
					     : RTPROT_KERNEL;
}

/* ROUTE_KINDS or more for a metric that is none of ours. */
static inline unsigned int route_kind_of(uint32_t metric)
{
	return (metric - ROUTE_METRIC_BASE) / ROUTE_KIND_METRIC_STEP;
}

/* Of any node on this box, other than a guard. */
static inline bool is_braid_route(uint8_t protocol, uint32_t metric)
{
	return route_kind_of(metric) < ROUTE_KINDS &&
	       protocol == route_kind_protocol(route_kind_of(metric));
}
