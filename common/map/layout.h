/* Where a map's nodes go: at their locations if they have them, and else by their links. */
#pragma once

#include "common/map/map.h"

enum placing {
	PLACED_BY_LINKS,
	PLACED_BY_LOCATION,
	PLACED_BY_BEARING, /* so far from the others that it was drawn nearer */
};

/* In units of its own, with north up. All zeroes is an empty one. */
struct layout {
	uint64_t shape;   /* a hash of all that decides it */
	uint32_t located; /* the nodes that are not placed by their links */
	double metres_per_unit;
	struct point *points;
	enum placing *placings;
};

/* The same mesh always gets the same layout. If `layout` is that already, this costs nothing. */
void map_lay_out(const struct map *map, struct layout *layout);
void layout_free(struct layout *layout);
