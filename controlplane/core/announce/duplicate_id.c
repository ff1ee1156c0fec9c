#include "controlplane/core/announce/duplicate_id.h"

struct duplicate_id {
	struct core_env *env;
	struct timer *timer;
	struct announcements *announcements;
	struct conflicts *conflicts;

	struct duplicate_id_status status;
	int64_t seen_us;
};

struct duplicate_id *duplicate_id_create(struct core_env *env, struct timer *timer,
					 struct announcements *announcements,
					 struct conflicts *conflicts)
{
	return NEW(struct duplicate_id, .env = env, .timer = timer, .announcements = announcements,
		   .conflicts = conflicts);
}

void duplicate_id_take_over(struct duplicate_id *self, const struct duplicate_id *earlier)
{
	self->status = earlier->status;
	self->seen_us = earlier->seen_us;
}

const struct duplicate_id_status *duplicate_id_status(const struct duplicate_id *self)
{
	return &self->status;
}

/* Both duplicates compare the same two pairs of numbers, so they cannot disagree. */
static bool is_younger_than(const struct duplicate_id *self, const struct announcement *duplicate)
{
	return self->status.uptime_ms != duplicate->uptime_ms
		       ? self->status.uptime_ms < duplicate->uptime_ms
		       : self->env->announced_instance < duplicate->key.instance;
}

static void name_instance(struct duplicate_id *self, uint64_t instance)
{
	self->status.instance = instance;
	self->seen_us = self->env->now_us;
	self->status.uptime_ms =
		MIN((self->env->now_us - self->env->started_us) / MSEC, UINT32_MAX);
	timer_arm(self->timer, self->env->now_us + DUPLICATE_TIMEOUT_US);
}

bool duplicate_id_heard(struct duplicate_id *self, const struct announcement *other)
{
	bool names_us = other->other_instance == self->env->announced_instance;
	bool was_running = self->status.is_running, was_yielding = self->status.yielding;
	uint64_t was_instance = self->status.instance;

	timer_arm(self->timer, self->env->now_us);
	if (other->key.part != 0 || (other->flags & ANNOUNCEMENT_WITHDRAWN))
		return false;
	if (self->status.instance == 0 ||
	    (names_us && self->status.instance != other->key.instance && !self->status.is_running))
		name_instance(self, other->key.instance);
	if (names_us && self->status.instance == other->key.instance) {
		self->status.is_running = true;
		self->status.yielding = is_younger_than(self, other);
		conflict_note(self->conflicts, CONFLICT_DUPLICATE_ID, self->env->id, 0);
	}
	if (self->status.yielding && !was_yielding)
		env_notify(self->env,
			   (struct core_event){PART_announce, LEVEL_WARNING, "yielding",
					       self->env->id},
			   "keeping out of the mesh while an older node has this node's id");
	return self->status.instance != was_instance || self->status.is_running != was_running ||
	       self->status.yielding != was_yielding;
}

/* Another instance of our id that is still announced: the one that we named if it is, else any,
 * else 0. */
static uint64_t live_instance(const struct duplicate_id *self)
{
	const struct held_announcement *held;
	uint64_t found = 0;

	TABLE_FOREACH(held, announcements_table(self->announcements))
		if (held->key.origin == self->env->id &&
		    held->key.instance != self->env->announced_instance &&
		    !(held->flags & ANNOUNCEMENT_WITHDRAWN) &&
		    (found == 0 || held->key.instance == self->status.instance))
			found = held->key.instance;
	return found;
}

/*
 * A run that ends within the timeout withdraws nothing, so a node that restarts often enough would
 * never be rid of its first. But the next run has named that one, which has not answered.
 */
static uint64_t named_in_vain(const struct duplicate_id *self, const struct held_announcement *by)
{
	struct message message;

	if (by->key.origin != self->env->id || by->key.instance == self->env->announced_instance ||
	    by->key.part != 0 || (by->flags & ANNOUNCEMENT_CONFLICT) ||
	    !announcement_read(self->announcements, by, &message))
		return 0;
	return message.announcement.other_instance;
}

static void withdraw_those_named_in_vain(struct duplicate_id *self)
{
	const struct table *table = announcements_table(self->announcements);
	const struct held_announcement *held;

	TABLE_FOREACH(held, table) {
		const struct announcement_key key = {named_in_vain(self, held), self->env->id};
		const struct held_announcement *named =
			key.instance != 0 ? table_find(table, &key) : NULL;

		if (named != NULL && key.instance != self->env->announced_instance &&
		    !(named->flags & (ANNOUNCEMENT_CONFLICT | ANNOUNCEMENT_WITHDRAWN)))
			announcements_withdraw(self->announcements, key.instance);
	}
}

bool duplicate_id_run(struct duplicate_id *self)
{
	bool was_running = self->status.is_running;
	uint64_t next;

	if (self->env->now_us >= duplicate_id_due_us(self))
		announcements_withdraw(self->announcements, self->status.instance);
	withdraw_those_named_in_vain(self);
	next = live_instance(self);
	if (next == self->status.instance)
		return false;
	self->status.is_running = self->status.yielding = false;
	name_instance(self, next);
	return next != 0 || was_running;
}

int64_t duplicate_id_due_us(const struct duplicate_id *self)
{
	if (self->status.instance == 0 || self->status.is_running)
		return NEVER;
	/* A stopping node cannot wait. If the other runs after all, it announces again. */
	return self->seen_us + (self->env->stopping ? 0 : DUPLICATE_TIMEOUT_US);
}
