/*
 * Two nodes with one id.
 *
 * An announcement with our id and another instance comes from our own earlier run, or from a second
 * node with our id (a twin). We announce that instance as our rival. Only a twin, which is running,
 * can name us in return; any other is withdrawn after a timeout. The younger twin keeps out of the
 * mesh, so that a node added by mistake disturbs no other.
 */
#pragma once

#include "controlplane/core/announce/announcements.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/conflicts.h"

/* While twins run, each must soon learn that the other has gone. */
#define TWIN_REFRESH_US (3 * SEC)
#define TWIN_LIFETIME_S 10

struct rival_status {
	uint64_t instance;  /* 0 if there is no rival */
	uint32_t uptime_ms; /* how long we had run when we heard of it */
	bool is_twin;       /* it is running */
	bool yielding;      /* it is the older, so we announce and relay nothing */
};

struct rival;

struct rival *rival_create(struct core_env *env, struct timer *timer,
			   struct announcements *announcements, struct conflicts *conflicts);
void rival_destroy(struct rival *self);

const struct rival_status *rival_status(const struct rival *self);

/* Both return whether the status has changed in a way that must be announced. */
bool rival_heard(struct rival *self, const struct announcement *other);
bool rival_run(struct rival *self);

int64_t rival_due_us(const struct rival *self);
