/*
 * Chooses the paths that get series of their own.
 *
 * A path's labels spell out its route, and a changing mesh finds new routes without end, each of
 * which Prometheus would keep. So both the paths in a scrape and the rate of new ones are limited.
 * Every path still counts towards its destination, whose only label is a node's id.
 */
#pragma once

#include "controlplane/http/label_limit.h"
#include "controlplane/http/state_copy.h"

/* The rows of the paths that have sent most, as far as the limits allow. */
json_t *path_series_choose(struct label_limit *limit, const struct state_copy *state,
			   int64_t now_us);

/* A row for each node at which paths end. */
json_t *path_series_destinations(const struct state_copy *state);
