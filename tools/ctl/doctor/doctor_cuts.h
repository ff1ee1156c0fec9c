#pragma once

#include <jansson.h>

/* Finds the nodes whose loss would cut the mesh in two. `graph` is a survey's NetJSON. */
void doctor_check_cuts(json_t *findings, const json_t *graph);
