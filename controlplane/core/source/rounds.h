/* A round probes a set's paths, waits for their records, and lets the policy take one step. */
#pragma once

#include "controlplane/core/source/paths.h"

/* The part that all of the set's requests and probes share. */
struct route_query set_query(const struct source *source, const struct path_set *set);

void round_run(struct source *source, struct path_set *set);

/* Brings the next round forward, as far as the links can afford. */
void round_advance(struct source *source, struct path_set *set);
void round_answered(struct source *source, struct path_set *set, struct core_path *path);
