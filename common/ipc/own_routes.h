/* How braid's routes in the kernel are told from any others. */
#pragma once

#define PROTOCOL_BRAID 181

/* A node adds its id. */
#define ROUTE_METRIC_BASE 4000000000U
