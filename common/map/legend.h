/* What the marks mean. It lists only those that the picture has. */
#pragma once

#include "common/map/scene.h"

#include <stdio.h>

/* Draws from the origin, in lines no wider than `width`. Returns its height. */
double legend_draw(FILE *out, const struct scene *scene, double width, bool list_paths);
