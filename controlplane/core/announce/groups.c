#include "controlplane/core/announce/groups.h"

#include "common/base/table.h"

#include <stdlib.h>

struct passed_over {
	uint16_t node;
	int64_t until_us;
};

struct group {
	uint32_t target;
	unsigned int count, backups;
	uint16_t nodes[GATEWAYS_MAX];
	struct table passed_over;
	int64_t usable_since_us; /* NEVER while no gateway is known and reachable */
	struct msg_group told;
};

struct groups {
	struct core_env *env;
	const struct unreachable *unreachable;
	struct table table;
	uint32_t taken_below; /* every lower target is a group */
};

struct groups *groups_create(struct core_env *env, const struct unreachable *unreachable)
{
	return NEW(struct groups, env, unreachable, TABLE_OF(struct group, target, GROUPS_MAX),
		   TARGET_FIRST_GROUP);
}

void groups_destroy(struct groups *self)
{
	struct group *group;

	TABLE_FOREACH(group, &self->table)
		table_clear(&group->passed_over);
	table_clear(&self->table);
	free(self);
}

static void begin(struct groups *self, uint32_t target, uint16_t incumbent)
{
	struct group *group = table_get(&self->table, &target);

	table_clear(&group->passed_over);
	group->passed_over = TABLE_OF(struct passed_over, node, GATEWAYS_MAX);
	group->usable_since_us = NEVER;
	group->told.incumbent = incumbent;
}

uint32_t group_add(struct groups *self, uint16_t incumbent, unsigned int most)
{
	if (self->table.count >= most)
		return TARGET_NONE;
	while (group_exists(self, self->taken_below))
		self->taken_below++;
	begin(self, self->taken_below, incumbent);
	return self->taken_below;
}

void group_adopt(struct groups *self, uint32_t target)
{
	begin(self, target, 0);
}

void group_remove(struct groups *self, uint32_t target)
{
	struct group *group = table_find(&self->table, &target);
	struct msg msg;

	if (group == NULL)
		return;
	table_clear(&group->passed_over);
	table_remove(&self->table, group);
	self->taken_below = MIN(self->taken_below, target);
	msg.group = (struct msg_group){.target = target};
	env_emit(self->env, msg_finish(&msg, MSG_GROUP));
}

bool group_exists(const struct groups *self, uint32_t target)
{
	return table_find(&self->table, &target) != NULL;
}

unsigned int group_nodes(const struct groups *self, uint32_t target, uint16_t nodes[GATEWAYS_MAX])
{
	const struct group *group = table_find(&self->table, &target);

	if (group == NULL)
		return 0;
	memcpy(nodes, group->nodes, group->count * sizeof(nodes[0]));
	return group->count;
}

bool group_has_backup(const struct groups *self, uint32_t target, uint16_t node)
{
	const struct group *group = table_find(&self->table, &target);

	for (unsigned int i = 1; group != NULL && i <= group->backups; i++)
		if (group->nodes[group->count - i] == node)
			return true;
	return false;
}

bool group_pass_over(struct groups *self, uint32_t target, uint16_t node)
{
	struct group *group = table_find(&self->table, &target);
	struct passed_over *mark = group != NULL ? table_get(&group->passed_over, &node) : NULL;
	bool is_new;

	if (mark == NULL)
		return false;
	is_new = mark->until_us == 0;
	mark->until_us = self->env->now_us + GATEWAY_PASSED_OVER_US;
	return is_new;
}

/* The last gateway is never passed over. */
static void leave_out_passed_over(struct group *group, struct msg_group *members, int64_t now_us,
				  int64_t *due_us)
{
	struct passed_over *mark;
	unsigned int kept = 0;

	TABLE_FOREACH_REVERSE(mark, &group->passed_over) {
		if (mark->until_us <= now_us)
			table_remove(&group->passed_over, mark);
		else
			due_by(due_us, mark->until_us);
	}
	for (unsigned int i = 0; i < members->count; i++)
		if (table_find(&group->passed_over, &members->gateways[i]) == NULL)
			members->gateways[kept++] = members->gateways[i];
	while (kept > 0 && members->count > kept)
		members->gateways[--members->count] = 0;
}

/* Whether the grace from `since_us` is over. If not, `due_us` is brought forward to its end. */
static bool grace_is_over(int64_t since_us, int64_t now_us, int64_t *due_us)
{
	if (now_us >= since_us + GATEWAY_GRACE_US)
		return true;
	due_by(due_us, since_us + GATEWAY_GRACE_US);
	return false;
}

static bool same_members(const struct msg_group *a, const struct msg_group *b)
{
	return a->complete == b->complete && a->count == b->count &&
	       memcmp(a->gateways, b->gateways, sizeof(a->gateways)) == 0;
}

int64_t group_update(struct groups *self, uint32_t target, const uint16_t *nodes,
		     unsigned int count, unsigned int backups)
{
	struct group *group = table_find(&self->table, &target);
	struct msg_group members = {.target = target, .incumbent = group->told.incumbent};
	const int64_t now_us = self->env->now_us;
	int64_t due_us = NEVER;
	bool usable = false;
	struct msg msg;

	group->count = count;
	group->backups = backups;
	for (unsigned int i = 0; i < count; i++) {
		group->nodes[i] = nodes[i];
		usable |= unreachable_since_us(self->unreachable, nodes[i]) == NEVER;
	}
	group->usable_since_us = usable ? MIN(group->usable_since_us, now_us) : NEVER;
	members.complete = grace_is_over(group->usable_since_us, now_us, &due_us);
	for (unsigned int i = 0; i < count; i++)
		if (!members.complete ||
		    !grace_is_over(unreachable_since_us(self->unreachable, nodes[i]), now_us,
				   &due_us))
			members.gateways[members.count++] = nodes[i];
	leave_out_passed_over(group, &members, now_us, &due_us);
	/* An adopted group stays as the data plane has it until one of its gateways is heard. */
	if (count == 0 || same_members(&members, &group->told))
		return due_us;
	msg.group = group->told = members;
	env_emit(self->env, msg_finish(&msg, MSG_GROUP));
	return due_us;
}
