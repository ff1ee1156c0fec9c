#pragma once

#include "common/config/config.h"

#include <jansson.h>
#include <stdint.h>

/* Finds the kernel's routes that win over the mesh's, and guards that outlast their prefixes. */
void doctor_check_routes(json_t *findings, const struct policy_config *policy, const json_t *state,
			 uint16_t self);

/* Finds the rules whose traffic leaves by a default route of none of their `gateways`. */
void doctor_check_gateways(json_t *findings, const struct policy_config *policy,
			   const json_t *state);
