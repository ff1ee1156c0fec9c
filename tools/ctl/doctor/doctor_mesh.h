/* What is wrong beyond this box. */
#pragma once

#include "common/config/config.h"

#include <jansson.h>

/* `state` holds the running node's answers to `show`, and `graph` is its survey's NetJSON. */
void doctor_check_mesh(json_t *findings, const struct config *config, const json_t *state,
		       const json_t *graph);
