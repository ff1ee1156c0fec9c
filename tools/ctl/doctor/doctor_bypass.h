/* What the operator has set up in the kernel, and a port's traffic goes past. */
#pragma once

#include "common/config/config.h"

void doctor_check_bypass(json_t *findings, const struct config *config);
