/* Spreads fixed demands, as steady rates, over the paths that the nodes have installed. */
#pragma once

#include "tools/sim/network.h"

struct traffic_sample {
	double peak_utilisation;
	double offered_bps, undelivered_bps;
	unsigned int pathless; /* demands */
};

/* Sets every port's load. `delivered_bps`, unless NULL, gets a figure for each demand. */
struct traffic_sample traffic_pour(struct network *network, double *delivered_bps);

/* The share of its airtime that the port's traffic, and all that it must wait for, takes. */
double port_utilisation(const struct sim_port *port);
