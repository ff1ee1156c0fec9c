/*
 * Nodes without a location are placed so that distances in the picture match those along the
 * links. That is stress minimisation, by stochastic gradient descent: each step takes two nodes,
 * and moves them towards their proper distance.
 */
#include "common/map/layout.h"

#include "common/map/distances.h"

#include <math.h>
#include <stdlib.h>

#define DESCENT_ROUNDS 30
#define LAST_STEP 0.1

#define STRESS_OF_A_CROSSING 0.6

#define METRES_PER_DEGREE 111195.0

static int ascending(const void *left, const void *right)
{
	double a = *(const double *)left, b = *(const double *)right;

	return (a > b) - (a < b);
}

static double quantile(double *values, size_t count, double share)
{
	qsort(values, count, sizeof(*values), ascending);
	return count > 0 ? values[(size_t)((double)(count - 1) * share)] : 0;
}

static double apart(struct point a, struct point b)
{
	return sqrt((a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y));
}

/* In metres from the middle. */
static void project(const struct map *map, struct layout *layout)
{
	double *xs = xcalloc(map->node_count, sizeof(*xs)),
	       *ys = xcalloc(map->node_count, sizeof(*ys));
	double latitude, longitude;
	size_t count = 0;

	for (const struct map_node *node = map->nodes; node < map->nodes + map->node_count;
	     node++) {
		if (!node->has_location)
			continue;
		/* Counted from the first, so that a mesh may straddle the 180th meridian. */
		xs[count] = count > 0 ? xs[0] + remainder(node->longitude - xs[0], 360)
				      : node->longitude;
		ys[count++] = node->latitude;
	}
	longitude = quantile(xs, count, 0.5);
	latitude = quantile(ys, count, 0.5);
	for (uint32_t i = 0; i < map->node_count; i++)
		if (map->nodes[i].has_location)
			layout->points[i] = (struct point){
				remainder(map->nodes[i].longitude - longitude, 360) *
					METRES_PER_DEGREE * cos(latitude * M_PI / 180),
				(latitude - map->nodes[i].latitude) * METRES_PER_DEGREE};
	free(xs);
	free(ys);
}

/* Fixes the projected nodes, and returns their number. That is 0 unless two locations differ. */
static uint32_t pin(const struct map *map, struct layout *layout)
{
	double *radii = xcalloc(map->node_count, sizeof(*radii)), limit;
	struct point reach = {0};
	uint32_t count = 0, pinned = 0;

	for (uint32_t i = 0; i < map->node_count; i++) {
		radii[count] = apart(layout->points[i], (struct point){0});
		count += radii[count] >= 1;
	}
	/* One far node, or a wrong location, must not squeeze all the others into a dot. */
	limit = 4 * quantile(radii, count, 0.75);
	for (const struct point *p = layout->points; p < layout->points + map->node_count; p++)
		if (apart(*p, (struct point){0}) <= limit)
			reach = (struct point){MAX(reach.x, fabs(p->x)), MAX(reach.y, fabs(p->y))};
	for (uint32_t i = 0; i < map->node_count && count > 0; i++) {
		struct point *point = &layout->points[i];
		double radius = apart(*point, (struct point){0});
		/* To just outside the box that the others take. */
		double excess = MAX(fabs(point->x) / (reach.x + limit / 16),
				    fabs(point->y) / (reach.y + limit / 16));

		if (!map->nodes[i].has_location)
			continue;
		pinned++;
		layout->placings[i] = radius > limit ? PLACED_BY_BEARING : PLACED_BY_LOCATION;
		if (radius > limit)
			*point = (struct point){point->x / excess, point->y / excess};
	}
	free(radii);
	return pinned;
}

/* Scales the located nodes so that the others' links come out about as long as theirs. */
static void match_scales(const struct distances *distances, struct layout *layout)
{
	double metres = 0, units = 0;

	for (uint32_t row = 0; row < distances->rows; row++) {
		uint32_t a = row_node(distances, row);

		for (uint32_t b = 0; b < distances->columns; b++) {
			if (a == b || layout->placings[a] == PLACED_BY_LINKS ||
			    layout->placings[b] == PLACED_BY_LINKS)
				continue;
			metres += apart(layout->points[a], layout->points[b]);
			units += row_distances(distances, row)[b];
		}
	}
	layout->metres_per_unit = metres > 0 ? metres / units : 100;
	for (uint32_t i = 0; i < distances->columns; i++) {
		layout->points[i].x /= layout->metres_per_unit;
		layout->points[i].y /= layout->metres_per_unit;
	}
}

/* Near pairs matter most, and so move furthest. */
static void nudge(struct layout *layout, uint32_t a, uint32_t b, double proper, double step)
{
	int free_a = layout->placings[a] == PLACED_BY_LINKS;
	int free_b = layout->placings[b] == PLACED_BY_LINKS;
	struct point *p = &layout->points[a], *q = &layout->points[b];
	double actual, move, dx = p->x - q->x, dy = p->y - q->y;

	if (a == b || free_a + free_b == 0)
		return;
	actual = MAX(apart(*p, *q), 1e-9);
	move = MIN(step / (proper * proper), 1) * (actual - proper) / (actual * (free_a + free_b));
	*p = (struct point){p->x - free_a * move * dx, p->y - free_a * move * dy};
	*q = (struct point){q->x + free_b * move * dx, q->y + free_b * move * dy};
}

static void shuffle(uint32_t *order, uint32_t count, uint64_t *random)
{
	for (uint32_t i = 0; i < count; i++) {
		uint32_t other = random_next(random) % (i + 1);

		order[i] = order[other];
		order[other] = i;
	}
}

static void descend(const struct map *map, const struct distances *distances, struct layout *layout,
		    double first_step, uint64_t *random)
{
	uint32_t *rows = xcalloc(distances->rows, sizeof(*rows));
	uint32_t *columns = xcalloc(distances->columns, sizeof(*columns));
	/* Among located nodes, distances along links mean little, and a node follows its
	 * neighbours. */
	double weight = pow(1 - (double)layout->located / map->node_count, 3);

	for (uint32_t i = 0; i < map->node_count; i++) {
		if (layout->placings[i] == PLACED_BY_LINKS)
			layout->points[i] =
				(struct point){random_unit(random), random_unit(random)};
	}
	for (int round = 0; round < DESCENT_ROUNDS; round++) {
		double step =
			first_step * pow(LAST_STEP / first_step, round / (DESCENT_ROUNDS - 1.0));

		shuffle(rows, distances->rows, random);
		shuffle(columns, distances->columns, random);
		for (uint32_t r = 0; r < distances->rows; r++)
			for (uint32_t c = 0; c < distances->columns; c++)
				nudge(layout, row_node(distances, rows[r]), columns[c],
				      row_distances(distances, rows[r])[columns[c]], weight * step);
		for (const struct map_link *link = map->links; link < map->links + map->link_count;
		     link++)
			nudge(layout, link->ends[0], link->ends[1],
			      link_length(map, link) * (1 + weight) / 2, step);
	}
	free(rows);
	free(columns);
}

static double stress(const struct distances *distances, const struct point *points)
{
	double sum = 0;

	for (uint32_t row = 0; row < distances->rows; row++) {
		for (uint32_t b = 0; b < distances->columns; b++) {
			double error = apart(points[row_node(distances, row)], points[b]) /
					       row_distances(distances, row)[b] -
				       1;

			sum += error * error;
		}
	}
	return sum;
}

static bool parts(const struct point *points, const uint32_t line[2], const uint32_t ends[2])
{
	struct point a = points[line[0]], b = points[line[1]], p = points[ends[0]],
		     q = points[ends[1]];

	return ((b.x - a.x) * (p.y - a.y) - (b.y - a.y) * (p.x - a.x)) *
		       ((b.x - a.x) * (q.y - a.y) - (b.y - a.y) * (q.x - a.x)) <
	       -1e-9;
}

static double tangle(const struct map *map, const struct distances *distances,
		     const struct point *points)
{
	double sum = stress(distances, points);

	for (const struct map_link *a = map->links; a < map->links + map->link_count; a++)
		for (const struct map_link *b = map->links; b < a && a->lane == 0; b++)
			if (b->lane == 0 && parts(points, a->ends, b->ends) &&
			    parts(points, b->ends, a->ends))
				sum += STRESS_OF_A_CROSSING;
	return sum;
}

/* Large first steps find the least stress. Small ones find other shapes, with fewer crossings. */
static void place_by_links(const struct map *map, const struct distances *distances,
			   struct layout *layout)
{
	size_t size = map->node_count * sizeof(*layout->points);
	uint64_t pairs = (uint64_t)map->node_count * MAX(map->node_count, map->link_count);
	/* A small mesh is laid out several times, as one try may end in a tangle. */
	uint32_t tries = CLAMP(100000 / pairs, 1, 40);
	struct point *best = xcalloc(1, size);
	double least = INFINITY, longest = 1;
	uint64_t random = 0;

	for (uint32_t i = 0; i < map->node_count; i++)
		longest = MAX(longest, distances->between[i]);
	for (uint32_t i = 0; i < tries; i++) {
		double result;

		descend(map, distances, layout, longest * longest / (i % 2 == 0 ? 1 : 50), &random);
		result = tries > 1 ? tangle(map, distances, layout->points) : 0;
		if (result < least)
			memcpy(best, layout->points, size);
		least = MIN(least, result);
	}
	free(layout->points);
	layout->points = best;
}

/* Lays the long axis flat, with the early nodes up and left, so that similar meshes look alike. */
static void level(struct point *points, uint32_t count)
{
	struct point mean = {0}, lean = {0};
	double xx = 0, xy = 0, yy = 0, angle;

	for (uint32_t i = 0; i < count; i++)
		mean = (struct point){mean.x + points[i].x / count, mean.y + points[i].y / count};
	for (struct point *p = points; p < points + count; p++) {
		*p = (struct point){p->x - mean.x, p->y - mean.y};
		xx += p->x * p->x;
		xy += p->x * p->y;
		yy += p->y * p->y;
	}
	angle = atan2(2 * xy, xx - yy) / 2;
	for (uint32_t i = 0; i < count; i++) {
		struct point p = points[i];

		points[i] = (struct point){p.x * cos(angle) + p.y * sin(angle),
					   p.y * cos(angle) - p.x * sin(angle)};
		lean = (struct point){lean.x + points[i].x / (i + 1),
				      lean.y + points[i].y / (i + 1)};
	}
	for (struct point *p = points; p < points + count; p++)
		*p = (struct point){lean.x > 0 ? -p->x : p->x, lean.y > 0 ? -p->y : p->y};
}

static uint64_t shape_of(const struct map *map)
{
	uint64_t hash = mix64(map->node_count);

	for (const struct map_node *node = map->nodes; node < map->nodes + map->node_count;
	     node++) {
		hash = mix64(hash + node->has_location);
		if (node->has_location)
			hash = mix64(mix64(hash + llround(node->latitude * 1e7)) +
				     llround(node->longitude * 1e7));
	}
	for (const struct map_link *link = map->links; link < map->links + map->link_count; link++)
		hash = mix64(hash + ((uint64_t)link->ends[0] << 32 | link->ends[1]));
	return hash;
}

void map_lay_out(const struct map *map, struct layout *layout)
{
	uint64_t shape = shape_of(map);
	struct distances distances;

	if (layout->points != NULL && layout->shape == shape)
		return;
	layout_free(layout);
	layout->shape = shape;
	layout->points = xcalloc(map->node_count, sizeof(*layout->points));
	layout->placings = xcalloc(map->node_count, sizeof(*layout->placings));
	distances = distances_measure(map);
	project(map, layout);
	layout->located = pin(map, layout);
	if (layout->located > 0)
		match_scales(&distances, layout);
	if (layout->located < map->node_count)
		place_by_links(map, &distances, layout);
	if (layout->located == 0)
		level(layout->points, map->node_count);
	free(distances.between);
}

void layout_free(struct layout *layout)
{
	free(layout->points);
	free(layout->placings);
	*layout = (struct layout){0};
}
