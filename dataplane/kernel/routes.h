/*
 * Merges the mesh's prefixes with the kernel's routes, into the FIB, the XDP program's map and the
 * kernel's own table. For one prefix the kernel's route wins. Main thread only.
 */
#pragma once

#include "common/ipc/messages.h"

/* A prefix that this node announces itself has this target. It helps choose source addresses. */
void routes_init(uint16_t self);
void routes_set_mesh(const struct prefix *prefix, uint32_t target);

/* The kernel's side may have changed. */
void routes_invalidate(void);

/* Does the merge if it is needed. Returns when to call again. */
int64_t routes_run(int64_t now_us);

/* Tells the control plane of every mesh prefix. */
void routes_dump(void);
