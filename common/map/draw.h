/* A map as SVG. Each node is a group with its id in `data-node`. */
#pragma once

#include "common/map/scene.h"

/* At the size that suits the mesh, with a heading and the legend. */
void map_draw(FILE *out, const struct map *map, const struct layout *layout);

/* The same from NetJSON, which errors call `source`. Without a file, to standard output. */
int map_save(json_t *graph, const char *source, const char *file, struct error *error);

/* For a page that arranges the two itself. The caller frees them. */
char *map_mesh_svg(const struct scene *scene);
char *map_legend_svg(const struct scene *scene, double width);
