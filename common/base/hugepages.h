/* What the data plane needs of hugepages, and what the box has. */
#pragma once

/* The routing tables, rules and rings, and buffers for a few ports. */
#define HUGEPAGES_LEAST_MB 256

/* Of the default size. Returns 0 if that cannot be told. */
unsigned long hugepages_free_mb(void);
unsigned long hugepages_total_mb(void);

/* How many of the default size hold that much. */
unsigned long hugepages_for_mb(unsigned long mb);
