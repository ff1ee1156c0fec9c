/*
 * Credentials for the far side of nodes that have no identity.
 *
 * Such nodes pass on no credential message, but they flood a withdrawn announcement and ignore the
 * prefixes in it. A parcel is one of those, with a credential in place of the addresses. Nothing
 * repairs a lost one, so all are sent again when a node with an identity starts, and now and then.
 */
#pragma once

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/neighbor/neighbors.h"

struct parcels;

struct parcels *parcels_create(struct core_env *env, struct timer *timer, struct ports *ports,
			       struct neighbors *neighbors);
void parcels_destroy(struct parcels *self);

void parcel_wrap(struct announcement *parcel, const struct signed_credential *credential);

/* False if the announcement is no parcel. */
bool parcel_unwrap(const struct announcement *parcel, struct signed_credential *credential);

/* Sends one credential now, if any neighbour has no identity. */
void parcels_send(struct parcels *self, uint16_t node, const struct signed_credential *credential);

/* Sends all soon. Copies from nodes that give the same occasion make one flood. */
void parcels_send_all(struct parcels *self, uint64_t occasion);

/* Returns when to call again. */
int64_t parcels_run(struct parcels *self);
