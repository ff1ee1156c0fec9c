/*
 * Looks a name up in /etc/hosts and the DNS, without blocking. Slow thread only.
 *
 * The C library's resolver would not do: its queries follow the mesh's default route, and so may
 * need the very tunnel that they are for.
 */
#pragma once

#include "dataplane/tunnel/path.h"

#define LOOKUP_ADDRESSES_MAX 8

struct lookup_result {
	unsigned int count;
	struct in6_addr addresses[LOOKUP_ADDRESSES_MAX];
	const char *failure; /* if there are none */
};

struct lookup;

/*
 * Queries leave by a link-local server's own interface, else by `device`, or if that is NULL, by
 * the best way outside the mesh. Both strings must outlast the look-up.
 */
struct lookup *lookup_start(const char *name, const char *device);

/* Call it often. Once it gives a result, which is within some seconds, the look-up is freed. */
bool lookup_poll(struct lookup *lookup, struct lookup_result *result);
void lookup_cancel(struct lookup *lookup);
