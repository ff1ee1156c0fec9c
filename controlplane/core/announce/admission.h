/*
 * Takes credentials from messages, wrappers and the operator, and applies them to neighbours,
 * announcements and routes. A node without an identity passes everything, and only shuts out the
 * neighbours whose mesh key has gone.
 */
#pragma once

#include "controlplane/core/announce/announcements.h"

struct admission_hooks {
	/* A neighbour has been removed, or a node revoked. */
	void (*shut_out)(void *context);
	/* The node has a new certificate, or is revoked. */
	void (*recertified)(void *context, uint16_t node);
};

struct admission;

struct admission *admission_create(struct core_env *env, struct timer *timer, struct ports *ports,
				   struct neighbors *neighbors, struct announcements *announcements,
				   struct admission_hooks hooks);
void admission_destroy(struct admission *self);

/* `from` is the port that it came by, or NULL. */
enum learnt admission_learn(struct admission *self, const struct core_port *from,
			    const struct signed_credential *credential);

/* A certificate in a handshake is read before its sender is trusted, since it proves itself. */
void admission_read_introduction(struct admission *self, const struct incoming *frame);

/* Sees each message from a neighbour first. False if it is dealt with, or refused. */
bool admission_passes(struct admission *self, const struct neighbor *from,
		      const struct message *message);

/* Returns when to call again. */
int64_t admission_run(struct admission *self);
