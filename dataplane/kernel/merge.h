/*
 * Merges the main table, the mesh's prefixes and the edge hosts into the FIB and the XDP program's
 * map. The mirror's thread only.
 *
 * A prefix gets an entry only if its next hop differs from that of the addresses around it, so
 * routes that just stay with the kernel mostly need none. Where the entries do not fit, the prefix
 * around them is left to the kernel as a whole.
 */
#pragma once

#include "common/base/address.h"

/* Brings the FIB, and our routes in the kernel, up to date for the prefix and all inside it. */
void merge_prefix(const struct prefix *prefix);
void merge_all(void);

/* XDP has a copy of the entries only from when an edge `interface` port first needs it. */
void merge_follow_xdp(void);

/* Tries again what did not fit: every few minutes, or when the kernel has far fewer routes. */
void merge_retry(void);

/* False if the FIB lacks something that the fast path cannot do without. */
bool merge_is_sound(bool v4);
