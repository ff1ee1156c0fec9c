/* Notices tell a link's users that it has changed, back along their own routes. */
#pragma once

#include "controlplane/core/base/env.h"
#include "controlplane/core/discovery/pricing.h"
#include "controlplane/core/discovery/users.h"
#include "controlplane/core/neighbor/neighbors.h"

/* The `arrived` hook gets the notices whose source is this node. */
struct notices;

struct notices *notices_create(struct core_env *env, struct neighbors *neighbors,
			       struct users *users, struct pricing *pricing,
			       void (*arrived)(void *context, const struct notice *notice));

void notice_input(struct notices *self, const struct neighbor *from, struct message *message);

/* Tells the link's users of a new state or a smaller MTU, and of whatever their policy asks for. */
void notices_link_changed(struct notices *self, const struct neighbor *link, bool state_changed);

/* Tells all users that this node has gained a link. */
void notices_new_link(struct notices *self);

/* Tells the source of a frame that could not be relayed, whether or not it is a known user. */
void notices_link_broken(struct notices *self, const struct msg_broken *broken);
