/* A map at one size: where its marks go in pixels, and how large they are. */
#pragma once

#include "common/map/layout.h"
#include "common/map/marks.h"

struct scene {
	const struct map *map;
	const struct layout *layout;
	double width, height;
	double room;             /* the side of the square that each node would have to itself */
	double emphasis;         /* enlarges what must be seen when a large picture is shrunk */
	double metres_per_pixel; /* 0 without locations */
	double least_mbps, most_mbps; /* powers of ten, for the thinnest and the widest line */
	struct point *points;
	double *bows; /* how far each link's middle lies from the straight line */
};

/* A width or height of 0 is chosen to suit the mesh. */
struct scene scene_make(const struct map *map, const struct layout *layout, double width,
			double height);
void scene_free(struct scene *scene);

struct node_look scene_node_look(const struct scene *scene, uint32_t node);
double scene_node_radius(const struct scene *scene, const struct map_node *node);
double scene_link_width(const struct scene *scene, double rate_mbps);
double scene_cross_radius(const struct scene *scene);

/* The point so far along the link, from 0 to 1. */
struct point scene_along(const struct scene *scene, const struct map_link *link, double part);
