/* Groups: the gateways for one prefix, and which of them the data plane may keep flows pinned to.
 */
#pragma once

#include "controlplane/core/announce/unreachable.h"

struct groups;

struct groups *groups_create(struct core_env *env, const struct unreachable *unreachable);
void groups_destroy(struct groups *self);

/* Returns the new group's target, or TARGET_NONE if there are `most` groups already. */
uint32_t group_add(struct groups *self, uint16_t incumbent, unsigned int most);
void group_adopt(struct groups *self, uint32_t target);
void group_remove(struct groups *self, uint32_t target);
bool group_exists(const struct groups *self, uint32_t target);

/*
 * Sets the gateways, of which the last `backups` are backups, and tells the data plane of any
 * change. Returns when to call again.
 */
int64_t group_update(struct groups *self, uint32_t target, const uint16_t *nodes,
		     unsigned int count, unsigned int backups);
bool group_has_backup(const struct groups *self, uint32_t target, uint16_t node);

/* For some seconds the gateway is to lose its flows at once. Returns whether that is new. */
bool group_pass_over(struct groups *self, uint32_t target, uint16_t node);

/* Returns their number. */
unsigned int group_nodes(const struct groups *self, uint32_t target, uint16_t nodes[GATEWAYS_MAX]);
