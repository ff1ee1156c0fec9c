/* What an export says of one link, under any of the names that exports have for it. */
#pragma once

#include "common/map/topology.h"

/* What holds for all the links of one graph. */
struct listing_rules {
	double default_rate_bps; /* 0 for a picture, which can do with any rate or none */
	double lossless_cost; /* the cost of one transmission; 0 if costs are not counts of those */
	double dead_cost;
};

struct listing_rules listing_rules_of(struct field graph, double default_rate_bps);

/* All of the link but its ends. */
struct topology_link listing_read(struct field item, const struct listing_rules *rules);

/* The key in the item's `properties`, or else in the item itself. A null is absent. */
struct field listing_property(struct field item, const char *key);
