#pragma once

#include <jansson.h>
#include <stdint.h>

/* Finds the kernel's routes that win over the mesh's, and braid's that outlast their prefixes.
 * `routes` is the list of `show routes`. */
void doctor_check_routes(json_t *findings, const json_t *routes, uint16_t self);
