/*
 * The thread that follows the kernel's routes, rules, neighbours and settings, and keeps the fast
 * path in step with them. A dump of a full Internet table takes seconds, and a request can wait
 * long for the kernel's lock, so none of this may share a thread with the echoes.
 */
#pragma once

#include "common/base/log.h"

/* For the main thread, after mailbox_init(). */
int mirror_start(uint16_t self, struct error *error);

/* Also removes the routes and rules that would outlast braid0. */
void mirror_stop(void);
