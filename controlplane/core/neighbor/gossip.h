/*
 * Spreads credentials among neighbours that have identities. A new one is flooded. Hellos carry a
 * digest of those held, so that a node that missed the flood, or was off, catches up.
 */
#pragma once

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/neighbor/neighbors.h"

struct gossip;

struct gossip *gossip_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct neighbors *neighbors);
void gossip_destroy(struct gossip *self);

/* Keeps and floods the credential if it is new. `from` is the port that it came by, or NULL. */
enum learnt gossip_input(struct gossip *self, const struct core_port *from,
			 const struct signed_credential *in, struct credential *parsed);

void gossip_hello_input(struct gossip *self, const struct neighbor *from,
			const struct message *hello);
void gossip_summary_input(struct gossip *self, const struct neighbor *from,
			  const uint32_t *summary);

/* Returns when to call again. */
int64_t gossip_run(struct gossip *self);
