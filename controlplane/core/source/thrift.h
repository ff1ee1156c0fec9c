/*
 * On a shared channel every flood and probe takes airtime from all the neighbours' traffic. These
 * rules keep a set's upkeep in proportion to what it carries.
 */
#pragma once

#include "controlplane/core/source/paths.h"

/* A search is timed before its route is known, so for a route of this length. */
#define FLOOD_HOPS 8

/* How long a flood takes to cross a node's slowest channel, using this share of it. */
int64_t flood_airtime_us(const struct source *source, double share);

/*
 * The least time between the set's searches for a better path, and between probes of a path that is
 * not in doubt. It is 0 once the set's traffic takes this node's part of the channel.
 */
int64_t thrift_gap_us(const struct source *source, const struct path_set *set);

/* Whether the set's policy makes do with any path, on a channel so slow that floods are dear. */
bool thrift_limits_floods(const struct source *source, const struct path_set *set);

/* The nodes along the last way to the set's target that we know of, or 0. See corridor_of(). */
uint64_t thrift_corridor(const struct source *source, const struct path_set *set);
