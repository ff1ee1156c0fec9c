/* The traffic that a topology's nodes offer. */
#pragma once

#include "common/map/topology.h"

int demands_load(struct topology *topology, const char *file, struct error *error);

/* Every node that has a working link, and is no gateway, offers this much to the gateways. */
int demands_from_each(struct topology *topology, double rate_bps, struct error *error);
