/*
 * The subscribers that the configuration lists. Each keeps its place in one array for as long as it
 * is listed, so a reload disturbs neither its queues nor its counters.
 */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/pace.h"
#include "dataplane/base/prefix_map.h"

struct subscriber {
	uint64_t id;
	struct plan {
		uint64_t rate_bps; /* 0: there is no limit */
		struct pace pace;
	} plans[DIRECTIONS];
};

/* The main thread writes all but the paces. */
extern struct subscriber *subscriber_places;
extern struct prefix_map *subscriber_map; /* to places, from 1; NULL while none is listed */

static inline bool subscribers_exist(void)
{
	return LOAD(subscriber_map) != NULL;
}

/* NULL if no listed prefix holds the address. */
static inline struct subscriber *subscriber_find(const void *address, bool v4)
{
	const struct prefix_map *map = LOAD_ACQUIRE(subscriber_map);
	const uint32_t place = map != NULL ? prefix_map_find(map, address, v4) : 0;

	return place != 0 ? &subscriber_places[place - 1] : NULL;
}

/* The rest is for the main thread. */

struct listed_subscriber {
	uint64_t id;
	uint32_t place;
	bool is_new; /* to its place, until the reader clears this */
};

/* Takes one part of a list. The last part installs it, and then this returns true. */
bool subscribers_take(const struct msg_subscribers *part);

/* In the order of their ids. */
struct listed_subscriber *subscribers_listed(size_t *count);
