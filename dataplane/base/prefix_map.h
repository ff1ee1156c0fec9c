/* Longest-prefix match by binary search. A map never changes, and is freed with free(). */
#pragma once

#include "common/base/address.h"

struct prefix_value {
	struct prefix prefix;
	uint32_t value;
};

struct prefix_map;

/* Takes them in the order of their bytes, as a `struct table` has them. */
struct prefix_map *prefix_map_create(const struct prefix_value *sorted, size_t count);

/* The value of the longest prefix around the address. 0 if there is none, or no map. */
uint32_t prefix_map_find(const struct prefix_map *map, const void *address, bool v4);
