#include "common/map/distances.h"

#include <math.h>
#include <stdlib.h>

#define DISTANCES_MAX (1 << 21)

/* Each node's neighbours, as a linked list in an array. Index 0 ends a list. */
struct adjacency {
	uint32_t *first;
	struct arc {
		uint32_t to, next;
		float length;
	} * arcs;
};

double link_length(const struct map *map, const struct map_link *link)
{
	return 1 + 0.5 * (sqrt(map->nodes[link->ends[0]].degree - 1) +
			  sqrt(map->nodes[link->ends[1]].degree - 1));
}

static struct adjacency list_neighbors(const struct map *map)
{
	struct adjacency lists = {xcalloc(map->node_count, sizeof(*lists.first)),
				  xcalloc(2 * map->link_count + 1, sizeof(*lists.arcs))};
	uint32_t count = 0;

	for (const struct map_link *link = map->links; link < map->links + map->link_count;
	     link++) {
		for (int end = 0; end < 2 && link->lane == 0; end++) {
			uint32_t *first = &lists.first[link->ends[end]];

			lists.arcs[++count] = (struct arc){link->ends[!end], *first,
							   (float)link_length(map, link)};
			*first = count;
		}
	}
	return lists;
}

/* Along the ways with fewest hops, which is near enough to the shortest. 0 where there is none. */
static void measure_from(const struct adjacency *lists, uint32_t start, float *distance,
			 uint32_t *queue, uint32_t *hops)
{
	uint32_t head = 0, tail = 0;

	queue[tail++] = start;
	hops[start] = 0;
	while (head < tail) {
		uint32_t from = queue[head++];

		for (uint32_t i = lists->first[from]; i != 0; i = lists->arcs[i].next) {
			uint32_t to = lists->arcs[i].to;
			float through = distance[from] + lists->arcs[i].length;

			if (to != start && distance[to] == 0) {
				queue[tail++] = to;
				hops[to] = hops[from] + 1;
				distance[to] = through;
			} else if (hops[to] > hops[from]) {
				distance[to] = MIN(distance[to], through);
			}
		}
	}
}

struct distances distances_measure(const struct map *map)
{
	uint32_t count = map->node_count, *queue = xcalloc(count, sizeof(*queue));
	uint32_t *hops = xcalloc(count, sizeof(*hops));
	struct distances distances = {MIN(count, DISTANCES_MAX / count), count};
	struct adjacency lists = list_neighbors(map);
	size_t size = (size_t)distances.rows * count;
	float longest = 0;

	distances.between = xcalloc(size, sizeof(*distances.between));
	for (uint32_t row = 0; row < distances.rows; row++)
		measure_from(&lists, row_node(&distances, row), row_distances(&distances, row),
			     queue, hops);
	for (size_t i = 0; i < size; i++)
		longest = MAX(longest, distances.between[i]);
	for (size_t i = 0; i < size; i++)
		if (distances.between[i] == 0)
			distances.between[i] = 0.7F * longest + 2;
	free(queue);
	free(hops);
	free(lists.first);
	free(lists.arcs);
	return distances;
}
