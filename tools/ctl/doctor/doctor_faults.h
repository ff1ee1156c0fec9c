/* Puts into words what each node has told the survey about itself. */
#pragma once

#include <jansson.h>

void doctor_check_faults(json_t *findings, const json_t *graph);
