#pragma once

#include <jansson.h>

/* Finds the kernel's routes that win over the mesh's. `routes` is the list of `show routes`. */
void doctor_check_routes(json_t *findings, const json_t *routes);
