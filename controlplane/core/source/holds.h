/*
 * A path that is held after a failure stays unused only while the steady paths carry the traffic.
 * Once they are full, the policy gets it too, and the data plane keeps light flows off it.
 */
#pragma once

#include "controlplane/core/source/paths.h"

/* Adds the held paths that are needed to those that have been chosen. */
void set_lift_holds(const struct source *source, struct path_set *set);

/* The set's fair part of its widest steady path. */
double set_steady_bps(const struct path_set *set);

static inline bool path_hold_is_lifted(const struct core_path *path)
{
	return path->chosen && path->needed && path->health == PATH_HELD;
}
