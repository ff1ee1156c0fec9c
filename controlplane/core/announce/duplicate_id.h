/*
 * Two nodes with one id.
 *
 * An announcement with our id and another instance comes from our own earlier run, or from a second
 * node with our id (a duplicate). We name that instance in our own announcement. Only a duplicate,
 * which is running, can name ours in return; any other is withdrawn after a timeout. The younger
 * duplicate keeps out of the mesh, so that a node added by mistake disturbs no other.
 */
#pragma once

#include "controlplane/core/announce/announcements.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/conflicts.h"

struct duplicate_id_status {
	uint64_t instance;  /* 0 if there is no other */
	uint32_t uptime_ms; /* how long we had run when we heard of it */
	bool is_running;    /* it is running */
	bool yielding;      /* it is the older, so we announce and relay nothing */
};

struct duplicate_id;

struct duplicate_id *duplicate_id_create(struct core_env *env, struct timer *timer,
					 struct announcements *announcements,
					 struct conflicts *conflicts);
void duplicate_id_take_over(struct duplicate_id *self, const struct duplicate_id *earlier);

const struct duplicate_id_status *duplicate_id_status(const struct duplicate_id *self);

/* Both return whether the status has changed in a way that must be announced. */
bool duplicate_id_heard(struct duplicate_id *self, const struct announcement *other);
bool duplicate_id_run(struct duplicate_id *self);

int64_t duplicate_id_due_us(const struct duplicate_id *self);
