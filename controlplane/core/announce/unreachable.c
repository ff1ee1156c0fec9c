#include "controlplane/core/announce/unreachable.h"

#include "common/base/table.h"

#include <stdlib.h>

struct lost_node {
	uint16_t node;
	bool marked, marked_unheard;
	bool is_retried;
	int64_t since_us, retry_us;
};

struct unreachable {
	struct core_env *env;
	struct timer *timer;
	struct table table;
};

struct unreachable *unreachable_create(struct core_env *env, struct timer *timer)
{
	return NEW(struct unreachable, env, timer,
		   TABLE_OF(struct lost_node, node, NODE_ID_MAX + 1));
}

void unreachable_destroy(struct unreachable *self)
{
	table_clear(&self->table);
	free(self);
}

void unreachable_take_over(struct unreachable *self, struct unreachable *earlier)
{
	const struct table empty = self->table;

	self->table = earlier->table;
	earlier->table = empty;
}

static void tell(struct unreachable *self, uint16_t node, const char *state)
{
	timer_arm(self->timer, self->env->now_us);
	env_notify(self->env, (struct core_event){PART_route, LEVEL_INFO, "route", node},
		   "node %u %s", node, state);
}

void unreachable_add(struct unreachable *self, uint16_t node)
{
	struct lost_node *lost;

	if (table_find(&self->table, &node) != NULL)
		return;
	lost = table_get(&self->table, &node);
	lost->is_retried = true;
	lost->since_us = self->env->now_us;
	lost->retry_us = self->env->now_us + UNREACHABLE_RETRY_FIRST_US;
	tell(self, node, "cannot be reached");
}

void unreachable_remove(struct unreachable *self, uint16_t node)
{
	struct lost_node *lost = table_find(&self->table, &node);

	if (lost == NULL)
		return;
	table_remove(&self->table, lost);
	tell(self, node, "can be reached again");
}

int64_t unreachable_since_us(const struct unreachable *self, uint16_t node)
{
	const struct lost_node *lost = table_find(&self->table, &node);

	return lost != NULL ? lost->since_us : NEVER;
}

void unreachable_mark(struct unreachable *self, uint16_t node)
{
	struct lost_node *lost = table_find(&self->table, &node);

	if (lost != NULL)
		lost->marked = true;
}

void unreachable_mark_unheard(struct unreachable *self, uint16_t node)
{
	struct lost_node *lost = table_find(&self->table, &node);

	if (lost != NULL)
		lost->marked_unheard = true;
}

void unreachable_sweep(struct unreachable *self)
{
	struct lost_node *lost;

	TABLE_FOREACH_REVERSE(lost, &self->table) {
		lost->is_retried = lost->marked;
		if (lost->marked || lost->marked_unheard)
			lost->marked = lost->marked_unheard = false;
		else
			table_remove(&self->table, lost);
	}
}

bool unreachable_retry_soon(struct unreachable *self, uint16_t node)
{
	struct lost_node *lost;
	bool any = false;

	TABLE_FOREACH(lost, &self->table) {
		if (node != 0 && lost->node != node)
			continue;
		lost->retry_us = self->env->now_us;
		lost->is_retried |= node != 0;
		any = true;
	}
	return any;
}

uint16_t unreachable_next_retry(struct unreachable *self, int64_t *due_us)
{
	const int64_t now_us = self->env->now_us;
	struct lost_node *lost;

	TABLE_FOREACH(lost, &self->table) {
		if (!lost->is_retried)
			continue;
		if (lost->retry_us > now_us) {
			due_by(due_us, lost->retry_us);
			continue;
		}
		/* Retries slow down as it stays away. */
		lost->retry_us =
			now_us + CLAMP((now_us - lost->since_us) / 4, UNREACHABLE_RETRY_FIRST_US,
				       UNREACHABLE_RETRY_LAST_US);
		return lost->node;
	}
	return 0;
}
