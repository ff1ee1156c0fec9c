/* The node's state in Prometheus's text format. For the HTTP thread. */
#pragma once

#include "controlplane/http/reading.h"

#include <stdio.h>

void metrics_write(FILE *out, const struct reading *reading, int64_t now_us);
