/* Probes go out along a known route. Replies come back along it, and gather each hop's record. */
#pragma once

#include "controlplane/core/announce/duplicate_id.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/discovery/notices.h"
#include "controlplane/core/discovery/pricing.h"
#include "controlplane/core/discovery/users.h"
#include "controlplane/core/neighbor/neighbors.h"

/* The `replied` hook gets the replies whose source is this node, perhaps during probe_forward(). */
struct probes;

struct probes *probes_create(struct core_env *env, struct neighbors *neighbors,
			     struct duplicate_id *duplicate, struct users *users,
			     struct pricing *pricing, struct notices *notices,
			     void (*replied)(void *context, const struct probe *reply));
void probes_destroy(struct probes *self);

/* Sends a probe across the hop at its `position`. */
void probe_forward(struct probes *self, struct message *message);

/* At the end of a route: turns the message into a reply, and sends it back. */
void reply_begin(struct probes *self, struct message *message);

/* The reverse of a route by which the node has lately been answered, or NULL. */
const struct route *probes_reverse_route(const struct probes *self, uint16_t node);

/* Takes a probe or a reply. Returns whether it was a probe for this node. */
bool probe_input(struct probes *self, struct neighbor *from, struct message *message);

/* A request's route leads back to each of its nodes. That says roughly where they are, or NULL. */
void probes_overhear(struct probes *self, const struct route_query *query);
const struct route *probes_overheard_route(const struct probes *self, uint32_t node);
