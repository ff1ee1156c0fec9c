/*
 * Takes in credentials, however they come, and applies them to neighbours, announcements and
 * routes. On a node without an identity it passes everything and does nothing.
 */
#pragma once

#include "controlplane/core/announce/announcements.h"

struct vetting_hooks {
	/* A neighbour has been removed, or a node revoked. */
	void (*shut_out)(void *context);
	void (*revoked)(void *context, uint16_t node);
};

struct vetting;

struct vetting *vetting_create(struct core_env *env, struct timer *timer, struct ports *ports,
			       struct neighbors *neighbors, struct announcements *announcements,
			       struct vetting_hooks hooks);
void vetting_destroy(struct vetting *self);

/* `from` is the port that it came by, or NULL. */
enum learnt vetting_learn(struct vetting *self, const struct core_port *from,
			  const struct signed_credential *credential);

/* A certificate in a handshake is read before its sender is trusted, since it proves itself. */
void vetting_read_introduction(struct vetting *self, const struct incoming *frame);

/* Sees each message from a neighbour first. False if it is dealt with, or refused. */
bool vetting_passes(struct vetting *self, const struct neighbor *from,
		    const struct message *message);

/* Returns when to call again. */
int64_t vetting_run(struct vetting *self);
