#include "common/map/scene.h"

#include <math.h>
#include <stdlib.h>

#define SCREEN_WIDTH 1400

struct box {
	struct point least, size;
};

static struct box bounds(const struct point *points, uint32_t count)
{
	struct point least = points[0], most = points[0];

	for (const struct point *p = points; p < points + count; p++) {
		least = (struct point){MIN(least.x, p->x), MIN(least.y, p->y)};
		most = (struct point){MAX(most.x, p->x), MAX(most.y, p->y)};
	}
	return (struct box){least, {most.x - least.x, most.y - least.y}};
}

/* Real places are not spread evenly, and so need more area for the same room. */
static double bunching(const struct scene *scene)
{
	return 1 + 0.35 * scene->layout->located / scene->map->node_count;
}

/* The area grows more slowly than the mesh, since a large one is looked at from afar first. */
static void choose_size(struct scene *scene)
{
	struct box box = bounds(scene->points, scene->map->node_count);
	double side = MAX(290 * pow(scene->map->node_count, 0.31) * bunching(scene), 500);
	double aspect = CLAMP((box.size.x + 1e-9) / (box.size.y + 1e-9), 0.7, 2);

	scene->width = round(MAX(side * sqrt(aspect), 760));
	scene->height = round(side / sqrt(aspect));
	scene->emphasis = MAX(MAX(scene->width, scene->height) / SCREEN_WIDTH, 1);
}

/* Names at the edge need it. */
static struct point margin_of(const struct scene *scene)
{
	return (struct point){MIN(60, scene->width / 9), MIN(40, scene->height / 9)};
}

static void fit(struct scene *scene)
{
	struct box box = bounds(scene->points, scene->map->node_count);
	struct point margin = margin_of(scene);
	struct point most = {(scene->width - 2 * margin.x) / MAX(box.size.x, 1e-6),
			     (scene->height - 2 * margin.y) / MAX(box.size.y, 1e-6)};
	/* Only a layout without locations may be stretched to fill the picture. */
	double stretch = scene->layout->located > 0 ? 1 : 1.6;
	struct point scale = {MIN(most.x, most.y * stretch), MIN(most.y, most.x * stretch)};

	for (struct point *p = scene->points; p < scene->points + scene->map->node_count; p++)
		*p = (struct point){
			scene->width / 2 + (p->x - box.least.x - box.size.x / 2) * scale.x,
			scene->height / 2 + (p->y - box.least.y - box.size.y / 2) * scale.y};
	scene->metres_per_pixel = scene->layout->metres_per_unit / scale.x;
}

static int leftmost_first(const void *left, const void *right, void *context)
{
	const struct point *points = context;
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return points[a].x != points[b].x ? (points[a].x > points[b].x ? 1 : -1)
					  : (a > b) - (a < b);
}

static double widest_gap(const struct scene *scene)
{
	return MIN(0.55 * scene->room, 70);
}

/* A located node is pushed only by another located one, and only until both can be seen. */
static void push_apart(struct scene *scene, uint32_t a, uint32_t b)
{
	bool fixed_a = scene->layout->placings[a] == PLACED_BY_LOCATION;
	bool fixed_b = scene->layout->placings[b] == PLACED_BY_LOCATION;
	struct point *p = &scene->points[a], *q = &scene->points[b];
	double gap = widest_gap(scene) * (fixed_a && fixed_b ? 0.5 : 1);
	double part_a = fixed_a == fixed_b ? 0.5 : fixed_b, dx = q->x - p->x, dy = q->y - p->y;
	double distance, angle;

	if (dx * dx + dy * dy >= gap * gap)
		return;
	distance = hypot(dx, dy);
	angle = distance > 0.01 ? atan2(dy, dx) : a + 2.0 * b;
	dx = (gap - distance) * cos(angle);
	dy = (gap - distance) * sin(angle);
	*p = (struct point){p->x - part_a * dx, p->y - part_a * dy};
	*q = (struct point){q->x + (1 - part_a) * dx, q->y + (1 - part_a) * dy};
}

static void separate(struct scene *scene)
{
	uint32_t count = scene->map->node_count, *order = xcalloc(count, sizeof(*order));
	struct point *points = scene->points, margin = margin_of(scene);
	double gap = widest_gap(scene);

	for (uint32_t i = 0; i < count; i++)
		order[i] = i;
	for (int round = 0; round < 60; round++) {
		qsort_r(order, count, sizeof(*order), leftmost_first, points);
		for (uint32_t i = 0; i < count; i++)
			for (uint32_t j = i + 1;
			     j < count && points[order[j]].x - points[order[i]].x < gap; j++)
				push_apart(scene, order[i], order[j]);
		for (struct point *p = points; p < points + count; p++)
			*p = (struct point){
				CLAMP(p->x, margin.x / 2, scene->width - margin.x / 2),
				CLAMP(p->y, margin.y / 2, scene->height - margin.y / 2)};
	}
	free(order);
}

/* The nodes that a link with this bow would seem to end at. */
static unsigned int nodes_in_the_way(const struct scene *scene, const struct map_link *link,
				     double bow)
{
	struct point a = scene->points[link->ends[0]], b = scene->points[link->ends[1]];
	double length = MAX(hypot(b.x - a.x, b.y - a.y), 1e-6);
	struct point along = {(b.x - a.x) / length, (b.y - a.y) / length};
	unsigned int count = 0;

	for (uint32_t i = 0; i < scene->map->node_count; i++) {
		struct point p = {scene->points[i].x - a.x, scene->points[i].y - a.y};
		double part = (p.x * along.x + p.y * along.y) / length;
		double aside = p.y * along.x - p.x * along.y - 4 * part * (1 - part) * bow;

		count += i != link->ends[0] && i != link->ends[1] && part > 0 && part < 1 &&
			 fabs(aside) < 1.7 * scene_node_radius(scene, &scene->map->nodes[i]);
	}
	return count;
}

/* Parallel links bow apart, and a single one around nodes, unless there are too many to avoid. */
static double choose_bow(const struct scene *scene, const struct map_link *link)
{
	static const double detours[] = {0.5, -0.5, 1, -1, 1.5, -1.5};
	double spacing = MIN(CLAMP(scene->room / 4, 6, 34), 150.0 / link->lanes), best = 0;
	unsigned int fewest;

	if (link->lanes > 1 || scene->map->node_count > 150)
		return (link->lane - (link->lanes - 1) / 2.0) *
		       (link->ends[0] < link->ends[1] ? spacing : -spacing);
	fewest = nodes_in_the_way(scene, link, 0);
	for (size_t i = 0; i < ARRAY_SIZE(detours) && fewest > 0; i++) {
		unsigned int count = nodes_in_the_way(scene, link, detours[i] * spacing);

		if (count < fewest)
			best = detours[i] * spacing;
		fewest = MIN(fewest, count);
	}
	return best;
}

static void find_rates(struct scene *scene)
{
	double least = INFINITY, most = 0;

	for (uint32_t i = 0; i < scene->map->link_count; i++) {
		double rate_mbps = scene->map->links[i].rate_mbps;

		if (rate_mbps > 0) {
			least = MIN(least, rate_mbps);
			most = MAX(most, rate_mbps);
		}
	}
	if (most == 0)
		return;
	scene->most_mbps = pow(10, ceil(log10(most) - 0.05));
	scene->least_mbps = CLAMP(pow(10, floor(log10(least) + 0.05)), scene->most_mbps / 1000,
				  scene->most_mbps / 10);
}

struct scene scene_make(const struct map *map, const struct layout *layout, double width,
			double height)
{
	struct scene scene = {map, layout, width, height, .emphasis = 1};
	bool upright = height > width && layout->located == 0;

	scene.points = xcalloc(map->node_count, sizeof(*scene.points));
	for (uint32_t i = 0; i < map->node_count; i++) {
		struct point p = layout->points[i];

		scene.points[i] = upright ? (struct point){p.y, p.x} : p;
	}
	if (width == 0 || height == 0)
		choose_size(&scene);
	scene.room = sqrt(scene.width * scene.height / map->node_count) / bunching(&scene);
	fit(&scene);
	separate(&scene);
	scene.bows = xcalloc(map->link_count, sizeof(*scene.bows));
	for (uint32_t i = 0; i < map->link_count; i++)
		scene.bows[i] = choose_bow(&scene, &map->links[i]);
	find_rates(&scene);
	return scene;
}

void scene_free(struct scene *scene)
{
	free(scene->points);
	free(scene->bows);
}

double scene_node_radius(const struct scene *scene, const struct map_node *node)
{
	double plain = CLAMP(scene->room / 16, 1.2, 9);

	return MIN(plain * (1 + sqrt(node->degree) / 6) * (node->gateway ? 1.3 : 1),
		   10 * scene->emphasis);
}

double scene_link_width(const struct scene *scene, double rate_mbps)
{
	double widest = CLAMP(scene->room / 12, 3, 9), thinnest = MAX(widest / 6, 0.6), part = 0;

	if (rate_mbps > scene->least_mbps)
		part = log(rate_mbps / scene->least_mbps) /
		       log(scene->most_mbps / scene->least_mbps);
	return thinnest + (widest - thinnest) * MIN(part, 1);
}

struct point scene_along(const struct scene *scene, const struct map_link *link, double part)
{
	struct point a = scene->points[link->ends[0]], b = scene->points[link->ends[1]];
	double length = MAX(hypot(b.x - a.x, b.y - a.y), 1e-6);
	double bow = 4 * part * (1 - part) * scene->bows[link - scene->map->links] / length;

	return (struct point){a.x + part * (b.x - a.x) - bow * (b.y - a.y),
			      a.y + part * (b.y - a.y) + bow * (b.x - a.x)};
}

double scene_cross_radius(const struct scene *scene)
{
	return CLAMP(scene->room / 10, 3.5, 6) * sqrt(scene->emphasis);
}

struct node_look scene_node_look(const struct scene *scene, uint32_t node)
{
	return (struct node_look){
		.presence = scene->map->nodes[node].presence,
		.gateway = scene->map->nodes[node].gateway,
		.self = node == scene->map->self,
		.astray = scene->metres_per_pixel > 0 &&
			  scene->layout->placings[node] != PLACED_BY_LOCATION,
	};
}
