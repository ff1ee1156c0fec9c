/* Prices loss by what it does to a TCP flow, which backs off and leaves the link looking idle. */
#pragma once

#include "controlplane/policy/policy.h"

/* What the path's loss lets one flow carry, or INFINITY. */
double path_flow_limit_bps(const struct policy_path *path);

/* Leaves a lossy path only the large flows that would be slower on the other paths. */
void lossy_paths_limit(const struct choice *choice);
