/* How braid's routes in the kernel are told from any others. */
#pragma once

#define PROTOCOL_BRAID 181

/* A node adds its id. */
#define ROUTE_METRIC_BASE 4000000000U

/*
 * Under `require`, an unreachable route stands behind each of those. It names no device or address
 * that it could go with. Its protocol is another, so that no routing daemon redistributes it.
 */
#define PROTOCOL_GUARD (PROTOCOL_BRAID + 1)
#define GUARD_METRIC_OFFSET 100000000U
