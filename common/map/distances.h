/* How far apart nodes ought to be drawn, going by the links between them. */
#pragma once

#include "common/map/map.h"

/* From each of `rows` nodes to every node. Only a very large mesh has fewer rows than nodes. */
struct distances {
	uint32_t rows, columns;
	float *between;
};

/* A node with many neighbours needs room for them, so its links are longer. */
double link_length(const struct map *map, const struct map_link *link);

/* Nodes that no links join count as far apart, but not so far as to shrink the rest. */
struct distances distances_measure(const struct map *map);

static inline uint32_t row_node(const struct distances *distances, uint32_t row)
{
	return (uint64_t)row * distances->columns / distances->rows;
}

static inline float *row_distances(const struct distances *distances, uint32_t row)
{
	return distances->between + (size_t)row * distances->columns;
}
