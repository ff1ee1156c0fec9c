/*
 * Replay protection without clocks, in the manner of RFC 8967. A sender's frames carry its
 * instance and a counter. An instance is believed only once it has answered a fresh challenge.
 */
#pragma once

#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/conflicts.h"
#include "controlplane/core/neighbor/hellos.h"
#include "controlplane/core/neighbor/neighbors.h"
#include "controlplane/core/neighbor/ports.h"

struct handshake;

struct handshake *handshake_create(struct core_env *env, struct timer *timer, struct ports *ports,
				   struct neighbors *neighbors, struct hellos *hellos,
				   struct conflicts *conflicts);
void handshake_destroy(struct handshake *self);

/* The sender's neighbour entry, if the frame is fresh. Challenges it if that cannot be told. */
struct neighbor *handshake_admit(struct handshake *self, const struct incoming *frame);

/* Repeats challenges. Returns when to call again. */
int64_t handshake_run(struct handshake *self);

/* Challenges the sender, of which only the port and the key need be set. */
void handshake_invite(struct handshake *self, const struct sender *sender);
