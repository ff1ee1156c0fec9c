/* The workers' side of port/fast_path.h: which packets must be left to the kernel. */
#pragma once

#include "dataplane/ip/fib.h"

/* For IPv6, then for IPv4. */
extern const struct fast_path *fast_paths[2];

/* The whole test, for a packet whose length has been checked. */
bool screen_admits(const void *ip, bool v4, unsigned int iface_in);

/* Whether a packet can fail it although its header is plain and its source no martian. */
static inline bool screen_is_restricted(bool v4, unsigned int iface_in)
{
	return LOAD_ACQUIRE(fast_paths[v4])->restricted & IFACE_BIT(iface_in);
}

/* Copies the settings to the workers and the XDP programs. The mirror's thread only. */
void screen_set(bool v4, const struct fast_path *path);
