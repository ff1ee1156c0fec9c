/* Names and figures: the most important first, and each only where it hides no other. */
#pragma once

#include "common/map/scene.h"

#include <stdio.h>

void labels_draw(FILE *out, const struct scene *scene);
