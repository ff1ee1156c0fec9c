/*
 * Relays and answers route requests. A node holds a copy back in proportion to its last link's
 * cost, so that cheap copies overtake costly ones and the flood behaves like Dijkstra's search.
 */
#pragma once

#include "controlplane/core/announce/duplicate_id.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/discovery/probes.h"
#include "controlplane/core/discovery/requests.h"
#include "controlplane/core/discovery/users.h"
#include "controlplane/core/neighbor/node_stats.h"
#include "controlplane/core/neighbor/ports.h"

struct floods;

struct floods *floods_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct node_stats *stats, struct duplicate_id *duplicate,
			     struct users *users, struct probes *probes, struct requests *requests);
void floods_destroy(struct floods *self);

void request_input(struct floods *self, const struct neighbor *from, struct message *message);

/* How many are remembered. */
unsigned int floods_count(const struct floods *self);

/* Returns when to call again. */
int64_t floods_run(struct floods *self);
