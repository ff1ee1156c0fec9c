#include "controlplane/core/announce/rival.h"

#include <stdlib.h>

#define RIVAL_TIMEOUT_US (3 * SEC)

struct rival {
	struct core_env *env;
	struct timer *timer;
	struct announcements *announcements;
	struct conflicts *conflicts;

	struct rival_status status;
	int64_t seen_us;
};

struct rival *rival_create(struct core_env *env, struct timer *timer,
			   struct announcements *announcements, struct conflicts *conflicts)
{
	struct rival *self = xcalloc(1, sizeof(*self));

	*self = (struct rival){
		.env = env,
		.timer = timer,
		.announcements = announcements,
		.conflicts = conflicts,
	};
	return self;
}

void rival_destroy(struct rival *self)
{
	free(self);
}

const struct rival_status *rival_status(const struct rival *self)
{
	return &self->status;
}

/* Both twins compare the same two pairs of numbers, so they cannot disagree. */
static bool is_younger_than(const struct rival *self, const struct announcement *twin)
{
	return self->status.uptime_ms != twin->uptime_ms ? self->status.uptime_ms < twin->uptime_ms
							 : self->env->instance < twin->key.instance;
}

static void name_rival(struct rival *self, uint64_t instance)
{
	self->status.instance = instance;
	self->seen_us = self->env->now_us;
	self->status.uptime_ms =
		MIN((self->env->now_us - self->env->started_us) / MSEC, UINT32_MAX);
	timer_arm(self->timer, self->env->now_us + RIVAL_TIMEOUT_US);
}

bool rival_heard(struct rival *self, const struct announcement *other)
{
	bool names_us = other->rival == self->env->instance;
	bool was_twin = self->status.is_twin, was_yielding = self->status.yielding;
	uint64_t was_rival = self->status.instance;

	timer_arm(self->timer, self->env->now_us);
	if (other->key.part != 0 || (other->flags & ANNOUNCEMENT_WITHDRAWN))
		return false;
	if (self->status.instance == 0 ||
	    (names_us && self->status.instance != other->key.instance && !self->status.is_twin))
		name_rival(self, other->key.instance);
	if (names_us && self->status.instance == other->key.instance) {
		self->status.is_twin = true;
		self->status.yielding = is_younger_than(self, other);
		conflict_note(self->conflicts, CONFLICT_DUPLICATE_ID, self->env->id, 0);
	}
	if (self->status.yielding && !was_yielding)
		env_notify(self->env,
			   (struct core_event){PART_announce, LEVEL_WARNING, "yielding",
					       self->env->id},
			   "keeping out of the mesh while an older node has this node's id");
	return self->status.instance != was_rival || self->status.is_twin != was_twin ||
	       self->status.yielding != was_yielding;
}

/* Another instance of our id that is still announced: the rival if it is one, else any, else 0. */
static uint64_t live_rival(const struct rival *self)
{
	const struct held_announcement *held;
	uint64_t found = 0;

	TABLE_FOREACH(held, announcements_table(self->announcements))
		if (held->key.origin == self->env->id &&
		    held->key.instance != self->env->instance &&
		    !(held->flags & ANNOUNCEMENT_WITHDRAWN) &&
		    (found == 0 || held->key.instance == self->status.instance))
			found = held->key.instance;
	return found;
}

bool rival_run(struct rival *self)
{
	bool had_twin = self->status.is_twin;
	uint64_t next;

	if (self->env->now_us >= rival_due_us(self))
		announcements_withdraw(self->announcements, self->status.instance);
	next = live_rival(self);
	if (next == self->status.instance)
		return false;
	self->status.is_twin = self->status.yielding = false;
	name_rival(self, next);
	return next != 0 || had_twin;
}

int64_t rival_due_us(const struct rival *self)
{
	return self->status.instance != 0 && !self->status.is_twin
		       ? self->seen_us + RIVAL_TIMEOUT_US
		       : NEVER;
}
