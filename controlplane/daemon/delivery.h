/*
 * Tells from the kernel's routes which announced prefixes this node can no longer deliver: those
 * whose routes have gone, or lead to an interface without a carrier. A prefix with a check is left
 * to that. route_watch.c calls all but the last function.
 */
#pragma once

#include "common/config/config.h"
#include "controlplane/daemon/kernel_route.h"

/* Again after a reload, which keeps what is known of each prefix. False if there is none. */
bool delivery_start(const struct config *config);

/* Returns whether the route bears on any prefix. Only one from a dump is noted. */
bool delivery_take(const struct kernel_route *route, bool dumped);
void delivery_begin_dump(void);

/* Both set `changed` if delivery_is_lost() has a new answer. The second returns when it is due. */
void delivery_end_dump(int64_t now_us, const struct route_interfaces *interfaces, bool *changed);
int64_t delivery_run(int64_t now_us, bool *changed);

bool delivery_is_lost(const struct prefix *prefix);
