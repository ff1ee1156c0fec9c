/* The way back to each node that has lately sent us a request or a probe. */
#pragma once

#include "controlplane/core/base/message.h"

struct reverse_routes;

struct reverse_routes *reverse_routes_create(void);
void reverse_routes_destroy(struct reverse_routes *self);

/* For a query whose route ends at this node. */
void reverse_routes_note(struct reverse_routes *self, const struct route_query *query,
			 int64_t now_us);

/* NULL if no fresh route is known. */
const struct route *reverse_routes_find(const struct reverse_routes *self, uint16_t node,
					int64_t now_us);
