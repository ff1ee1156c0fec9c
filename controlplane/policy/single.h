/* What `shortest` and `lowest-latency` share: one path, left only for a clearly cheaper one. */
#pragma once

#include "controlplane/policy/policy.h"

unsigned int single_max_paths(const struct parameters *parameters);

/* Changes path when both the instant and the smoothed cost gain `margin` of it, and `least`. */
void single_split(const struct choice *choice, double margin, double least);
