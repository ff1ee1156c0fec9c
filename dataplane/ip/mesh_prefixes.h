/*
 * Where the mesh's own prefixes lead, whatever the kernel's routes say. The FIB has the two merged.
 * This serves packets that the kernel has routed into the mesh itself, by a rule for instance.
 */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"
#include "dataplane/base/prefix_map.h"

/* In place of a target: a next hop that no other node announces. */
#define TARGET_NOWHERE TARGET_COUNT

/* The target of the address's next hop, or else of the longest prefix around it, or TARGET_NONE. */
uint32_t mesh_prefix_target(const void *address, bool v4);

/* For IPv6 and IPv4: whether this node announces the default route. */
extern bool mesh_has_uplink[2];

/* Whether it does, and no narrower prefix of the mesh holds the address. */
bool mesh_prefix_is_uplink(const void *address, bool v4);

/* Takes the targets of the kernel's routes that have next hops, or NULL. The mirror's thread only.
 */
void mesh_prefixes_follow(struct prefix_map *next_hops);

/* Takes a table of `struct msg_prefix`. Targets equal to `self` lead nowhere. Main thread only. */
void mesh_prefixes_install(const struct table *prefixes, uint16_t self);
