/*
 * Nodes' names and locations.
 *
 * A node's info travels in announcement parts of its own, which have no prefixes. Every release
 * therefore floods it and repairs its loss, and an identity signs it. It is cut into small pieces,
 * because a signature takes all of a message's spare bytes.
 *
 * An instance's node info never changes. It lasts for hours, so that it costs next to nothing, and
 * so that a node that has died is still known by its name.
 */
#pragma once

#include "controlplane/core/announce/duplicate_id.h"

struct held_info {
	uint16_t node;
	struct node_info info;
	int64_t expires_us;
};

struct node_infos;

struct node_infos *node_infos_create(struct core_env *env, struct timer *timer,
				     struct announcements *announcements,
				     struct duplicate_id *duplicate);
void node_infos_destroy(struct node_infos *self);
void node_infos_take_over(struct node_infos *self, const struct node_infos *earlier);

/* Of struct held_info, with this node's own, as of the last node_infos_gather(). */
const struct table *node_infos_table(const struct node_infos *self);
void node_infos_gather(struct node_infos *self);

/* Announces ours again, with a higher sequence number than a stale or withdrawn piece of it. */
void node_infos_supersede(struct node_infos *self, const struct announcement *stale);

/* Returns when to call again. */
int64_t node_infos_run(struct node_infos *self);
