/* Works out, from announcements and static rules, where each prefix leads, and installs that. */
#include "controlplane/core/parts.h"

/* Announcements come in bursts, and one pass serves a whole burst. */
#define GATHER_US (2 * MSEC)
#define GATHER_US_PER_ANNOUNCEMENT 100

/* After the first neighbour agrees with us, time for any straggling announcement. */
#define ADOPTION_GRACE_US (10 * SEC)

static bool is_group(uint32_t target)
{
	return target >= TARGET_FIRST_GROUP;
}

unsigned int target_nodes(const struct core *core, uint32_t target, uint16_t nodes[GATEWAYS_MAX])
{
	const struct group *group;

	if (!is_group(target)) {
		nodes[0] = target;
		return 1;
	}
	group = table_find(&core->groups, &target);
	if (group == NULL)
		return 0;
	memcpy(nodes, group->prefix->nodes, sizeof(group->prefix->nodes));
	return group->prefix->count;
}

void prefixes_changed(struct core *core)
{
	due_by(&core->prefixes_due_us,
	       core->now_us + GATHER_US +
		       (int64_t)core->announcements.count * GATHER_US_PER_ANNOUNCEMENT);
}

void prefixes_in_step(struct core *core)
{
	if (core->adopting_until_us != NEVER)
		return;
	core->adopting_until_us = core->now_us + ADOPTION_GRACE_US;
	due_by(&core->prefixes_due_us, core->adopting_until_us);
}

static struct mesh_prefix *entry_for(struct core *core, const struct prefix *prefix)
{
	struct mesh_prefix *entry = table_get(&core->prefixes, prefix);

	core->refused[REFUSED_prefix_table_full] += entry == NULL;
	return entry;
}

static bool bind_group(struct core *core, uint32_t target, const struct mesh_prefix *entry)
{
	struct group *group = table_get(&core->groups, &target);

	if (group != NULL)
		group->prefix = entry;
	return group != NULL;
}

void prefix_adopt(struct core *core, const struct msg_prefix *installed)
{
	struct mesh_prefix *entry = entry_for(core, &installed->prefix);

	if (entry == NULL)
		return;
	entry->target = installed->target;
	entry->adopted = installed->target != core->id;
	if (is_group(entry->target))
		bind_group(core, entry->target, entry);
	core->adopting_until_us = NEVER;
}

static void add_node(struct core *core, struct mesh_prefix *entry, uint16_t node)
{
	for (unsigned int i = 0; i < entry->count; i++)
		if (entry->nodes[i] == node)
			return;
	if (entry->count < GATEWAYS_MAX)
		entry->nodes[entry->count++] = node;
	else
		core->refused[REFUSED_prefix_table_full]++;
}

static void gather_announced(struct core *core)
{
	const struct held_announcement *held;
	struct mesh_prefix *entry;
	struct message message;

	TABLE_FOREACH(held, &core->announcements) {
		if (held->key.origin == core->id || (held->flags & ANNOUNCEMENT_WITHDRAWN))
			continue;
		announcement_unpack(core, held, &message);
		for (unsigned int i = 0; i < message.announcement.count; i++) {
			entry = entry_for(core, &message.announcement.prefixes[i]);
			if (entry == NULL)
				continue;
			entry->announced = true;
			add_node(core, entry, held->key.origin);
		}
	}
	for (unsigned int i = 0; i < core->own_count; i++) {
		entry = entry_for(core, &core->own_prefixes[i]);
		if (entry != NULL)
			entry->own = true;
	}
}

/* A static rule's destination leads to the ends of its paths, if no one announces it. */
static void gather_configured(struct core *core)
{
	const struct policy_config *policy = core->settings.policy;

	for (const struct rule_config *rule = policy->rules + 1;
	     rule <= policy->rules + policy->rule_count; rule++) {
		struct mesh_prefix *entry;

		if (rule->path_count == 0 || rule->match.destination.family == 0)
			continue;
		entry = entry_for(core, &rule->match.destination);
		for (unsigned int i = 0; entry != NULL && !entry->announced && i < rule->path_count;
		     i++)
			add_node(core, entry, route_end(&rule->paths[i].route));
	}
}

static uint32_t new_group(struct core *core, const struct mesh_prefix *entry)
{
	uint32_t target = TARGET_FIRST_GROUP;

	while (table_find(&core->groups, &target) != NULL)
		target++;
	if (target < TARGET_COUNT && bind_group(core, target, entry))
		return target;
	core->refused[REFUSED_prefix_table_full]++;
	return entry->nodes[0];
}

/*
 * A prefix stays a group once it is one, and a default route always is one: flows must be pinned
 * before a second gateway appears, or they might move to it.
 */
static uint32_t target_for(struct core *core, const struct mesh_prefix *entry)
{
	if (entry->own)
		return core->id;
	if (entry->count == 0)
		return entry->adopted && core->now_us < core->adopting_until_us ? entry->target
										: TARGET_NONE;
	if (is_group(entry->target))
		return entry->target;
	return entry->count > 1 || entry->prefix.length == 0 ? new_group(core, entry)
							     : entry->nodes[0];
}

static void install(struct core *core, struct mesh_prefix *entry)
{
	uint32_t target = target_for(core, entry);
	char text[PREFIX_TEXT_SIZE];
	struct group *old;
	struct msg msg;

	if (target == entry->target)
		return;
	old = table_find(&core->groups, &entry->target);
	if (old != NULL)
		table_remove(&core->groups, old);
	entry->target = target;
	entry->adopted = false;
	msg.prefix = (struct msg_prefix){entry->prefix, target};
	core_emit(core, msg_seal(&msg, MSG_PREFIX));
	if (core->settings.notify != NULL && !entry->own)
		core_tell(core,
			  (struct core_event){"route", entry->count > 0 ? entry->nodes[0] : 0,
					      .routine = true},
			  "%s is %s", prefix_format(&entry->prefix, text),
			  target != TARGET_NONE ? "reachable" : "gone");
}

int64_t prefixes_run(struct core *core)
{
	struct mesh_prefix *entry;

	TABLE_FOREACH(entry, &core->prefixes)
		*entry = (struct mesh_prefix){.prefix = entry->prefix,
					      .target = entry->target,
					      .adopted = entry->adopted};
	gather_announced(core);
	gather_configured(core);
	TABLE_FOREACH_REVERSE(entry, &core->prefixes) {
		/* An announcement takes over from adoption, so that its withdrawal is heeded. */
		entry->adopted &= !entry->announced;
		install(core, entry);
		if (entry->target == TARGET_NONE)
			table_remove(&core->prefixes, entry);
	}
	sets_follow_prefixes(core);
	return core->adopting_until_us > core->now_us ? core->adopting_until_us : NEVER;
}
