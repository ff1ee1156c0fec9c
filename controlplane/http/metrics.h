/* The node's state in Prometheus's text format. For the HTTP thread. */
#pragma once

#include "controlplane/http/state_copy.h"

#include <stdio.h>

void metrics_write(FILE *out, const struct state_copy *state, int64_t now_us);
