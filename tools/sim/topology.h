/* A mesh and its demands, read from NetJSON. A node's id in the protocol is its index plus one. */
#pragma once

#include "common/base/json_field.h"

#define DEMAND_TO_GATEWAY (-1)

struct topology_node {
	const char *name;
	bool gateway;
	unsigned int link_count;
};

/* Full duplex, unless it has a channel. Direction 0 leaves ends[0]. */
struct topology_link {
	unsigned int ends[2];
	double rate_bps[2];
	int64_t delay_us;
	uint16_t channel;
	bool both_listed;
};

struct demand {
	unsigned int source;
	int target;
	double rate_bps;
};

struct topology {
	json_t *index; /* from name to index; owns the names */
	unsigned int node_count, link_count, demand_count;
	struct topology_node *nodes;
	struct topology_link *links;
	struct demand *demands;
	double optimum; /* the best possible peak utilisation, or 0 if the file does not say */
};

int topology_load(struct topology *topology, const char *file, double default_rate_bps,
		  struct error *error);
int topology_load_demands(struct topology *topology, const char *file, struct error *error);
void topology_free(struct topology *topology);

/* The node's index, or -1. */
int topology_find(const struct topology *topology, const char *name);
