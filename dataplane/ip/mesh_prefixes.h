/*
 * Where the mesh's own prefixes lead, whatever the kernel's routes say. The FIB has the two merged.
 * This serves packets that the kernel has routed into the mesh itself, by a rule for instance.
 */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"

/* The target of the longest prefix around the address, or TARGET_NONE. */
uint32_t mesh_prefix_target(const void *address, bool v4);

/* Takes a table of `struct msg_prefix`. Targets equal to `self` lead nowhere. Main thread only. */
void mesh_prefixes_install(const struct table *prefixes, uint16_t self);
