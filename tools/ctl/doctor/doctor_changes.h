/* Changes that an operator has begun and not finished: trials and drains. */
#pragma once

#include "common/config/config.h"

/* `state` holds the node's answers to `show`. */
void doctor_check_changes(json_t *findings, const char *file, const struct config *config,
			  const json_t *state);
