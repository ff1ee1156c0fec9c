#include "controlplane/core/announce/prefixes.h"

#include <stdlib.h>

/* Announcements come in bursts, and one pass serves a whole burst. */
#define GATHER_US (2 * MSEC)
#define GATHER_US_PER_ANNOUNCEMENT 100

/* After the first neighbour agrees with us, time for any straggling announcement. */
#define ADOPTION_GRACE_US (10 * SEC)

struct group {
	uint32_t target;
	const struct mesh_prefix *prefix;
};

struct prefixes {
	struct core_env *env;
	struct timer *timer;
	struct announcements *announcements;
	struct origin *origin;

	struct table table, groups;
	int64_t adopting_until_us;
};

struct prefixes *prefixes_create(struct core_env *env, struct timer *timer,
				 struct announcements *announcements, struct origin *origin)
{
	struct prefixes *self = xcalloc(1, sizeof(*self));

	*self = (struct prefixes){
		.env = env,
		.timer = timer,
		.announcements = announcements,
		.origin = origin,
		.table = TABLE_OF(struct mesh_prefix, prefix, PREFIXES_MAX),
		.groups = TABLE_OF(struct group, target, GROUPS_MAX),
		.adopting_until_us = LONG_AGO,
	};
	return self;
}

void prefixes_destroy(struct prefixes *self)
{
	table_clear(&self->table);
	table_clear(&self->groups);
	free(self);
}

const struct table *prefixes_table(const struct prefixes *self)
{
	return &self->table;
}

bool prefixes_has_group(const struct prefixes *self, uint32_t target)
{
	return table_find(&self->groups, &target) != NULL;
}

bool prefixes_are_adopting(const struct prefixes *self)
{
	return self->env->now_us < self->adopting_until_us;
}

static bool is_group(uint32_t target)
{
	return target >= TARGET_FIRST_GROUP;
}

unsigned int prefixes_target_nodes(const struct prefixes *self, uint32_t target,
				   uint16_t nodes[GATEWAYS_MAX])
{
	const struct group *group;

	if (!is_group(target)) {
		nodes[0] = target;
		return 1;
	}
	group = table_find(&self->groups, &target);
	if (group == NULL)
		return 0;
	memcpy(nodes, group->prefix->nodes, sizeof(group->prefix->nodes));
	return group->prefix->count;
}

void prefixes_changed(struct prefixes *self)
{
	timer_arm(self->timer, self->env->now_us + GATHER_US +
				       (int64_t)announcements_table(self->announcements)->count *
					       GATHER_US_PER_ANNOUNCEMENT);
}

void prefixes_neighbor_in_sync(struct prefixes *self)
{
	if (self->adopting_until_us != NEVER)
		return;
	self->adopting_until_us = self->env->now_us + ADOPTION_GRACE_US;
	timer_arm(self->timer, self->adopting_until_us);
}

static struct mesh_prefix *entry_for(struct prefixes *self, const struct prefix *prefix)
{
	struct mesh_prefix *entry = table_get(&self->table, prefix);

	self->env->counters.refused[REFUSED_prefix_table_full] += entry == NULL;
	return entry;
}

static bool bind_group(struct prefixes *self, uint32_t target, const struct mesh_prefix *entry)
{
	struct group *group = table_get(&self->groups, &target);

	if (group != NULL)
		group->prefix = entry;
	return group != NULL;
}

void prefix_adopt(struct prefixes *self, const struct msg_prefix *installed)
{
	struct mesh_prefix *entry = entry_for(self, &installed->prefix);

	if (entry == NULL)
		return;
	entry->target = installed->target;
	entry->adopted = installed->target != self->env->id;
	if (is_group(entry->target))
		bind_group(self, entry->target, entry);
	self->adopting_until_us = NEVER;
}

static void add_node(struct prefixes *self, struct mesh_prefix *entry, uint16_t node)
{
	for (unsigned int i = 0; i < entry->count; i++)
		if (entry->nodes[i] == node)
			return;
	if (entry->count < GATEWAYS_MAX)
		entry->nodes[entry->count++] = node;
	else
		self->env->counters.refused[REFUSED_prefix_table_full]++;
}

static void gather_announced(struct prefixes *self)
{
	unsigned int own_count;
	const struct prefix *own = origin_prefixes(self->origin, &own_count);
	const struct held_announcement *held;
	struct mesh_prefix *entry;
	struct message message;

	TABLE_FOREACH(held, announcements_table(self->announcements)) {
		if (held->key.origin == self->env->id || (held->flags & ANNOUNCEMENT_WITHDRAWN))
			continue;
		announcement_unpack(self->announcements, held, &message);
		for (unsigned int i = 0; i < message.announcement.count; i++) {
			entry = entry_for(self, &message.announcement.prefixes[i]);
			if (entry == NULL)
				continue;
			entry->announced = true;
			add_node(self, entry, held->key.origin);
		}
	}
	for (unsigned int i = 0; i < own_count; i++) {
		entry = entry_for(self, &own[i]);
		if (entry != NULL)
			entry->own = true;
	}
}

/* A static rule's destination leads to the ends of its paths, if no one announces it. */
static void gather_configured(struct prefixes *self)
{
	const struct policy_config *policy = self->env->settings.policy;

	for (const struct rule_config *rule = policy->rules + 1;
	     rule <= policy->rules + policy->rule_count; rule++) {
		struct mesh_prefix *entry;

		if (rule->path_count == 0 || rule->match.destination.family == 0)
			continue;
		entry = entry_for(self, &rule->match.destination);
		for (unsigned int i = 0; entry != NULL && !entry->announced && i < rule->path_count;
		     i++)
			add_node(self, entry, route_end(&rule->paths[i].route));
	}
}

static uint32_t new_group(struct prefixes *self, const struct mesh_prefix *entry)
{
	uint32_t target = TARGET_FIRST_GROUP;

	while (table_find(&self->groups, &target) != NULL)
		target++;
	if (target < TARGET_COUNT && bind_group(self, target, entry))
		return target;
	self->env->counters.refused[REFUSED_prefix_table_full]++;
	return entry->nodes[0];
}

/*
 * A prefix stays a group once it is one, and a default route always is one: flows must be pinned
 * before a second gateway appears, or they might move to it.
 */
static uint32_t target_for(struct prefixes *self, const struct mesh_prefix *entry)
{
	if (entry->own)
		return self->env->id;
	if (entry->count == 0 && entry->adopted && prefixes_are_adopting(self))
		return entry->target;
	if (entry->count == 0)
		return TARGET_NONE;
	if (is_group(entry->target))
		return entry->target;
	if (entry->count > 1 || entry->prefix.length == 0)
		return new_group(self, entry);
	return entry->nodes[0];
}

static void install(struct prefixes *self, struct mesh_prefix *entry)
{
	uint32_t target = target_for(self, entry);
	char text[PREFIX_TEXT_SIZE];
	struct group *old;
	struct msg msg;

	if (target == entry->target)
		return;
	old = table_find(&self->groups, &entry->target);
	if (old != NULL)
		table_remove(&self->groups, old);
	entry->target = target;
	entry->adopted = false;
	msg.prefix = (struct msg_prefix){entry->prefix, target};
	env_emit(self->env, msg_seal(&msg, MSG_PREFIX));
	if (self->env->settings.notify != NULL && !entry->own)
		env_notify(self->env,
			   (struct core_event){PART_route, LEVEL_DEBUG, "route",
					       entry->count > 0 ? entry->nodes[0] : 0},
			   "%s is %s", prefix_format(&entry->prefix, text),
			   target != TARGET_NONE ? "reachable" : "gone");
}

int64_t prefixes_run(struct prefixes *self)
{
	struct mesh_prefix *entry;

	TABLE_FOREACH(entry, &self->table)
		*entry = (struct mesh_prefix){.prefix = entry->prefix,
					      .target = entry->target,
					      .adopted = entry->adopted};
	gather_announced(self);
	gather_configured(self);
	TABLE_FOREACH_REVERSE(entry, &self->table) {
		/* An announcement takes over from adoption, so that its withdrawal is heeded. */
		entry->adopted &= !entry->announced;
		install(self, entry);
		if (entry->target == TARGET_NONE)
			table_remove(&self->table, entry);
	}
	return self->adopting_until_us > self->env->now_us ? self->adopting_until_us : NEVER;
}
