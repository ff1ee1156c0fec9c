#pragma once

#include <jansson.h>
#include <stdint.h>

/* Finds the kernel's routes that win over the mesh's, and guards that outlast their prefixes. */
void doctor_check_routes(json_t *findings, const json_t *state, uint16_t self);
