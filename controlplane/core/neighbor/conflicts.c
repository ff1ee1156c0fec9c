#include "controlplane/core/neighbor/conflicts.h"

#include <stdlib.h>

struct conflicts {
	struct core_env *env;

	struct table table;
};

struct conflicts *conflicts_create(struct core_env *env)
{
	return NEW(struct conflicts, .env = env, .table = TABLE_OF(struct conflict, key, 64));
}

void conflicts_destroy(struct conflicts *self)
{
	table_clear(&self->table);
	free(self);
}

const struct table *conflicts_table(const struct conflicts *self)
{
	return &self->table;
}

/* Returns the conflict if it is new, and so is yet to be told. */
static struct conflict *refresh(struct conflicts *self, struct conflict_key key)
{
	bool known = table_find(&self->table, &key) != NULL;
	struct conflict *conflict = table_get(&self->table, &key);

	if (conflict == NULL) {
		self->env->counters.refused[REFUSED_conflict_table_full]++;
		return NULL;
	}
	conflict->seen_us = self->env->now_us;
	return known ? NULL : conflict;
}

void conflict_note(struct conflicts *self, enum conflict_kind kind, uint16_t node, uint8_t port)
{
	struct core_event event = {PART_announce, LEVEL_WARNING, "conflict", node, port};

	if (refresh(self, (struct conflict_key){node, kind, port}) == NULL)
		return;
	if (kind == CONFLICT_HEARS_ITSELF)
		env_notify(self->env, event,
			   "hears this node itself: look for a loop, or two ports on one segment");
	else
		env_notify(self->env, event,
			   "duplicate id: two running nodes are both node %u; give one another "
			   "node.id",
			   node);
}

void conflict_note_mac(struct conflicts *self, uint8_t port, struct mac mac, uint16_t holder,
		       uint16_t claimant)
{
	struct conflict *conflict =
		refresh(self, (struct conflict_key){claimant, CONFLICT_DUPLICATE_MAC, port});
	struct core_event event = {PART_neighbor, LEVEL_WARNING, "conflict", claimant, port};
	char text[MAC_TEXT_SIZE];

	if (conflict == NULL)
		return;
	conflict->mac = mac;
	conflict->other_node = holder;
	env_notify(self->env, event,
		   "duplicate MAC address: a port of node %u and one of node %u both have %s; give "
		   "one another with `ip link set ... address`",
		   holder, claimant, mac_format(&mac, text));
}

void conflicts_expire(struct conflicts *self)
{
	struct conflict *conflict;

	TABLE_FOREACH_REVERSE(conflict, &self->table)
		if (self->env->now_us - conflict->seen_us > CONFLICT_LISTED_US)
			table_remove(&self->table, conflict);
}
