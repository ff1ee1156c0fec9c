#include "controlplane/core/announce/groups.h"

#include "common/base/table.h"

#include <stdlib.h>

/*
 * A flow that changes gateway is dead, so its packets would rather wait. A gateway gets this long
 * to be heard of or found, counted from when another gateway could take its flows.
 */
#define GATEWAY_GRACE_US (2 * SEC)

struct group {
	uint32_t target;
	unsigned int count;
	uint16_t nodes[GATEWAYS_MAX];
	int64_t usable_since_us; /* NEVER while no gateway is known and reachable */
	struct msg_group told;
};

struct groups {
	struct core_env *env;
	const struct unreachable *unreachable;
	struct table table;
};

struct groups *groups_create(struct core_env *env, const struct unreachable *unreachable)
{
	struct groups *self = xcalloc(1, sizeof(*self));

	*self = (struct groups){env, unreachable, TABLE_OF(struct group, target, GROUPS_MAX)};
	return self;
}

void groups_destroy(struct groups *self)
{
	table_clear(&self->table);
	free(self);
}

static void begin(struct groups *self, uint32_t target, uint16_t incumbent)
{
	struct group *group = table_get(&self->table, &target);

	group->usable_since_us = NEVER;
	group->told.incumbent = incumbent;
}

uint32_t group_add(struct groups *self, uint16_t incumbent)
{
	for (uint32_t target = TARGET_FIRST_GROUP; target < TARGET_COUNT; target++) {
		if (group_exists(self, target))
			continue;
		begin(self, target, incumbent);
		return target;
	}
	return TARGET_NONE;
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
	table_remove(&self->table, group);
	msg.group = (struct msg_group){.target = target};
	env_emit(self->env, msg_seal(&msg, MSG_GROUP));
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
		     unsigned int count)
{
	struct group *group = table_find(&self->table, &target);
	struct msg_group members = {.target = target, .incumbent = group->told.incumbent};
	const int64_t now_us = self->env->now_us;
	int64_t due_us = NEVER;
	bool usable = false;
	struct msg msg;

	group->count = count;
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
	/* An adopted group stays as the data plane has it until one of its gateways is heard. */
	if (count == 0 || same_members(&members, &group->told))
		return due_us;
	msg.group = group->told = members;
	env_emit(self->env, msg_seal(&msg, MSG_GROUP));
	return due_us;
}
