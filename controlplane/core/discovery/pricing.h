/* Makes a link's hop record, at the cost that the asking source's policy gives it. */
#pragma once

#include "controlplane/core/base/env.h"
#include "controlplane/core/discovery/users.h"
#include "controlplane/core/neighbor/node_stats.h"

struct pricing;

struct pricing *pricing_create(struct core_env *env, struct node_stats *stats, struct users *users);

struct hop_record pricing_record(struct pricing *self, const struct neighbor *link,
				 const struct route_query *asker);

/* The link's cost to a request, which may say how much traffic it would bring. */
float pricing_request_cost(struct pricing *self, const struct neighbor *link,
			   const struct request *request);

/* The destination's own part of a path's cost. */
double pricing_arrival_cost(struct pricing *self, const struct neighbor *from,
			    const struct route_query *asker);
