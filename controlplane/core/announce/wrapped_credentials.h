/*
 * Credentials for the far side of nodes that have no identity.
 *
 * Such nodes pass on no credential message, but they flood a withdrawn announcement and ignore the
 * prefixes in it. A wrapper is one of those, with a credential in place of the addresses. Nothing
 * repairs a lost one, so all are sent again when a node with an identity starts, and now and then.
 */
#pragma once

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/neighbor/neighbors.h"

struct wrapped_credentials;

struct wrapped_credentials *wrapped_credentials_create(struct core_env *env, struct timer *timer,
						       struct ports *ports,
						       struct neighbors *neighbors);

/* Sends one credential now, if any neighbour has no identity. */
void wrapped_credentials_send(struct wrapped_credentials *self, uint16_t node,
			      const struct signed_credential *credential);

/* Sends all soon. `occasion` goes into their keys: nodes that give the same one make one flood. */
void wrapped_credentials_send_all(struct wrapped_credentials *self, uint64_t occasion);

/* Returns when to call again. */
int64_t wrapped_credentials_run(struct wrapped_credentials *self);
