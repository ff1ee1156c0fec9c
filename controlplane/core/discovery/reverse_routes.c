#include "controlplane/core/discovery/reverse_routes.h"

#include <stdlib.h>

/* A cache, by node id. A node that is pushed out of it is searched for instead. */
#define REVERSE_ROUTES_MAX 1024
#define FRESH_US (5 * SEC)

struct reverse_routes {
	struct reverse_route {
		int64_t expires_us;
		struct route route;
	} slots[REVERSE_ROUTES_MAX];
};

struct reverse_routes *reverse_routes_create(void)
{
	return xcalloc(1, sizeof(struct reverse_routes));
}

void reverse_routes_destroy(struct reverse_routes *self)
{
	free(self);
}

const struct route *reverse_routes_find(const struct reverse_routes *self, uint16_t node,
					int64_t now_us)
{
	const struct reverse_route *slot = &self->slots[node % REVERSE_ROUTES_MAX];

	if (slot->route.count == 0 || route_end(&slot->route) != node || now_us >= slot->expires_us)
		return NULL;
	return &slot->route;
}

/* The best guess is a route that the node's packets take, and else its request's first. */
void reverse_routes_note(struct reverse_routes *self, const struct route_query *query,
			 int64_t now_us)
{
	if (!(query->flags & QUERY_CARRYING) &&
	    reverse_routes_find(self, query->origin, now_us) != NULL)
		return;
	self->slots[query->origin % REVERSE_ROUTES_MAX] = (struct reverse_route){
		now_us + FRESH_US, route_reverse(&query->route, query->origin, query->route.count)};
}
