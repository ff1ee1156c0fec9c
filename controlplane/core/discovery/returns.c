#include "controlplane/core/discovery/returns.h"

#include <stdlib.h>

/* A cache, by node id. A node that is pushed out of it is searched for instead. */
#define RETURNS_MAX 1024
#define FRESH_US (5 * SEC)

struct returns {
	struct way_back {
		int64_t expires_us;
		struct route route;
	} slots[RETURNS_MAX];
};

struct returns *returns_create(void)
{
	return xcalloc(1, sizeof(struct returns));
}

void returns_destroy(struct returns *self)
{
	free(self);
}

const struct route *returns_find(const struct returns *self, uint16_t node, int64_t now_us)
{
	const struct way_back *slot = &self->slots[node % RETURNS_MAX];

	if (slot->route.count == 0 || route_end(&slot->route) != node || now_us >= slot->expires_us)
		return NULL;
	return &slot->route;
}

/* The best guess is a route that the node's packets take, and else its request's first. */
void returns_note(struct returns *self, const struct inquiry *inquiry, int64_t now_us)
{
	if (!(inquiry->flags & INQUIRY_CARRYING) &&
	    returns_find(self, inquiry->origin, now_us) != NULL)
		return;
	self->slots[inquiry->origin % RETURNS_MAX] =
		(struct way_back){now_us + FRESH_US, route_reverse(&inquiry->route, inquiry->origin,
								   inquiry->route.count)};
}
