#include "controlplane/core/announce/prefixes.h"

#include "common/kernel/own_routes.h"
#include "controlplane/core/announce/groups.h"
#include "controlplane/core/announce/refused.h"

#include <stdlib.h>

/* A border keeps paths to this many nodes. It misses any other only when it has traffic for it. */
#define ANNOUNCERS_MAX (PATHSETS_MAX / 4)

/* Redistributed prefixes leave the rest of the table to those that nodes are configured with. */
#define REDISTRIBUTED_ENTRIES_MAX (PREFIXES_MAX - PREFIXES_MAX / 8)

struct announcer {
	uint16_t node;
};

/* A prefix that this node redistributed until a moment ago. */
struct hold {
	struct prefix prefix;
	int64_t until_us;
};

/* A node that has only redistributed a prefix which another announces, and that a rule names. */
struct outranked {
	struct prefix prefix;
	uint16_t node;
};

struct prefixes {
	struct core_env *env;
	struct timer *timer;
	struct announcements *announcements;
	struct origin *origin;
	struct unreachable *unreachable;

	struct table table, by_target, announcers, holds, outranked;
	struct groups *groups;
	struct refused *refused;
	struct prefix_counts counts;
	bool had_length[2][129]; /* for IPv6 and IPv4 */
	bool mesh_is_heard;
	int64_t adopting_until_us;
};

struct prefixes *prefixes_create(struct core_env *env, struct timer *timer,
				 struct announcements *announcements, struct origin *origin,
				 struct unreachable *unreachable)
{
	return NEW(struct prefixes, .env = env, .timer = timer, .announcements = announcements,
		   .origin = origin, .unreachable = unreachable,
		   .table = TABLE_OF(struct mesh_prefix, prefix, PREFIXES_MAX),
		   .announcers = TABLE_OF(struct announcer, node, ANNOUNCERS_MAX),
		   .holds = TABLE_OF(struct hold, prefix, PREFIXES_MAX), .by_target = TARGET_INDEX,
		   .outranked = {.limit = PREFIXES_MAX,
				 .key_size = sizeof(struct outranked),
				 .record_size = sizeof(struct outranked)},
		   .groups = groups_create(env, unreachable), .refused = refused_create(env),
		   .adopting_until_us = LONG_AGO);
}

void prefixes_destroy(struct prefixes *self)
{
	struct mesh_prefix *entry;

	TABLE_FOREACH(entry, &self->table)
		free(entry->nodes);
	table_clear(&self->table);
	table_clear(&self->by_target);
	table_clear(&self->announcers);
	table_clear(&self->holds);
	table_clear(&self->outranked);
	groups_destroy(self->groups);
	refused_destroy(self->refused);
	free(self);
}

void prefixes_take_over(struct prefixes *self, const struct prefixes *earlier)
{
	self->mesh_is_heard = earlier->mesh_is_heard;
	self->adopting_until_us = earlier->adopting_until_us;
	/* Its daemon would otherwise be shown the lost nodes' routes again for some seconds. */
	if (self->env->settings.is_border)
		unreachable_take_over(self->unreachable, earlier->unreachable);
}

const struct table *prefixes_table(const struct prefixes *self)
{
	return &self->table;
}

struct prefix_counts prefixes_counts(const struct prefixes *self)
{
	return self->counts;
}

const struct table *prefixes_refused(const struct prefixes *self)
{
	return refused_table(self->refused);
}

const struct table *prefixes_announcers(const struct prefixes *self)
{
	return &self->announcers;
}

bool prefixes_has_group(const struct prefixes *self, uint32_t target)
{
	return group_exists(self->groups, target);
}

bool prefixes_gateway_is_backup(const struct prefixes *self, uint32_t target, uint16_t node)
{
	return target >= TARGET_FIRST_GROUP && group_has_backup(self->groups, target, node);
}

void prefixes_pass_over(struct prefixes *self, uint32_t target, uint16_t node)
{
	if (group_pass_over(self->groups, target, node))
		timer_arm(self->timer, self->env->now_us);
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
	if (is_group(target))
		return group_nodes(self->groups, target, nodes);
	nodes[0] = target;
	return 1;
}

void prefixes_changed(struct prefixes *self)
{
	/* A pass takes longer in a large mesh, and so waits for more changes. */
	timer_arm(self->timer,
		  self->env->now_us + GATHER_US +
			  (int64_t)announcements_table(self->announcements)->count * 100);
}

void prefixes_neighbor_in_sync(struct prefixes *self)
{
	if (self->mesh_is_heard)
		return;
	self->mesh_is_heard = true;
	if (prefixes_are_adopting(self))
		self->adopting_until_us = self->env->now_us + ADOPTION_GRACE_US;
	prefixes_changed(self);
}

bool prefixes_mesh_is_heard(const struct prefixes *self)
{
	return self->mesh_is_heard;
}

static struct mesh_prefix *entry_for(struct prefixes *self, const struct prefix *prefix,
				     bool redistributed)
{
	struct mesh_prefix *entry = redistributed && self->table.count >= REDISTRIBUTED_ENTRIES_MAX
					    ? table_find(&self->table, prefix)
					    : table_get(&self->table, prefix);

	self->had_length[prefix->family == 4][prefix->length] = true;
	self->counts.left_out += entry == NULL;
	return entry;
}

/* They are tried again in every run, so only further ones are news. */
static void tell_left_out(struct prefixes *self, unsigned int before)
{
	if (self->counts.left_out > before)
		self->env->counters.refused[REFUSED_prefix_table_full] +=
			self->counts.left_out - before;
	if (self->counts.left_out > 0 && before == 0)
		env_notify(self->env,
			   (struct core_event){PART_route, LEVEL_WARNING, "route", self->env->id},
			   "the mesh announces more prefixes than this node has room for");
}

static void set_target(struct prefixes *self, struct mesh_prefix *entry, uint32_t target)
{
	struct target_prefix *before =
		table_find(&self->by_target, &(struct target_prefix){entry->target, entry->prefix});

	if (before != NULL)
		table_remove(&self->by_target, before);
	if (target != TARGET_NONE)
		table_get(&self->by_target, &(struct target_prefix){target, entry->prefix});
	entry->target = target;
}

void prefix_adopt(struct prefixes *self, const struct msg_prefix *installed)
{
	const uint16_t announcer =
		is_group(installed->target) ? ACCEPT_SOME_NODE : installed->target;
	struct mesh_prefix *entry = entry_for(self, &installed->prefix, false);

	if (entry == NULL)
		return;
	set_target(self, entry, installed->target);
	entry->kind = installed->kind;
	entry->lost = installed->lost;
	/* Or a reload would turn the kernel's routes back to a dead next hop. */
	if (installed->lost && !is_group(installed->target))
		unreachable_add(self->unreachable, installed->target);
	entry->adopted = installed->target != self->env->id &&
			 accept_list_allows(self->env->settings.accept, &entry->prefix, announcer);
	if (is_group(entry->target))
		group_adopt(self->groups, entry->target);
	if (!self->mesh_is_heard)
		self->adopting_until_us = self->env->settings.is_border
						  ? self->env->now_us + ADOPTION_GRACE_US
						  : NEVER;
}

const struct table *prefixes_by_target(const struct prefixes *self)
{
	return &self->by_target;
}

const struct prefix *target_prefix(const struct table *index, uint32_t target, unsigned int nth)
{
	const uint32_t at = table_after(index, &(struct target_prefix){target}) + nth;
	const struct target_prefix *found = at < index->count ? index->records[at] : NULL;

	return found != NULL && found->target == target ? &found->prefix : NULL;
}

bool prefixes_would_accept(const struct prefixes *self, uint32_t target, uint16_t node)
{
	const struct prefix *prefix = target_prefix(&self->by_target, target, 0);

	return prefix != NULL && accept_list_allows(self->env->settings.accept, prefix, node);
}

bool prefix_has_node(const struct mesh_prefix *entry, uint16_t node)
{
	for (unsigned int i = 0; i < entry->count; i++)
		if (entry->nodes[i] == node)
			return true;
	return false;
}

static void add_node(struct prefixes *self, struct mesh_prefix *entry, uint16_t node, bool backup)
{
	unsigned int at = entry->count - (backup ? 0 : entry->backups);

	unreachable_mark(self->unreachable, node);
	if (prefix_has_node(entry, node))
		return;
	if (entry->count == GATEWAYS_MAX) {
		self->env->counters.refused[REFUSED_prefix_table_full]++;
		return;
	}
	entry->nodes = xrealloc(entry->nodes, (entry->count + 1) * sizeof(*entry->nodes));
	memmove(&entry->nodes[at + 1], &entry->nodes[at], (entry->count++ - at) * sizeof(node));
	entry->nodes[at] = node;
	entry->backups += backup;
}

static bool is_named_by_rule(const struct prefixes *self, uint16_t node)
{
	const struct policy_config *policy = self->env->settings.policy;

	for (unsigned int i = 1; i <= policy->rule_count; i++)
		if (policy->rules[i].gateways.count > 0 &&
		    gateway_list_allows(&policy->rules[i].gateways, node))
			return true;
	return false;
}

bool prefixes_is_outranked(const struct prefixes *self, uint32_t target, uint16_t node)
{
	const struct prefix *prefix = self->outranked.count > 0 && is_group(target)
					      ? target_prefix(&self->by_target, target, 0)
					      : NULL;

	return prefix != NULL &&
	       table_find(&self->outranked, &(struct outranked){*prefix, node}) != NULL;
}

static void gather_prefix(struct prefixes *self, const struct prefix *prefix,
			  const struct held_announcement *held)
{
	const uint16_t node = held->key.origin;
	const bool redistributed = held->flags & ANNOUNCEMENT_REDISTRIBUTED;
	const bool refused = refused_check(self->refused, prefix, node, redistributed);
	struct mesh_prefix *entry =
		refused ? table_find(&self->table, prefix) : entry_for(self, prefix, redistributed);

	if (entry == NULL)
		return;
	if (refused) {
		/* An adopted group may be this node's, and any other gateway is known by now. */
		entry->adopted &= !self->mesh_is_heard;
		return;
	}
	if (redistributed && entry->outranks) {
		if (is_named_by_rule(self, node) &&
		    table_get(&self->outranked, &(struct outranked){*prefix, node}) != NULL)
			add_node(self, entry, node, false);
		return;
	}
	if (self->env->settings.is_border && table_get(&self->announcers, &node) == NULL)
		self->env->counters.refused[REFUSED_set_table_full]++;
	entry->announced = true;
	entry->redistributed = redistributed;
	entry->outranks |= !redistributed && unreachable_since_us(self->unreachable, node) == NEVER;
	entry->has_proven |= !(held->flags & (ANNOUNCEMENT_BACKUP | ANNOUNCEMENT_DOUBTED));
	add_node(self, entry, node, held->flags & ANNOUNCEMENT_BACKUP);
}

/* Those that were configured, or those that were redistributed, which must come second. */
static void gather_announced(struct prefixes *self, bool redistributed)
{
	const struct held_announcement *held;
	const struct offer_slot *slot;
	struct mesh_prefix *entry;
	struct message message;

	TABLE_FOREACH(held, announcements_table(self->announcements)) {
		if (held->key.origin == self->env->id ||
		    (bool)(held->flags & ANNOUNCEMENT_REDISTRIBUTED) != redistributed ||
		    !announcement_read(self->announcements, held, &message))
			continue;
		for (unsigned int i = 0; i < message.announcement.count; i++)
			gather_prefix(self, &message.announcement.prefixes[i], held);
	}
	TABLE_FOREACH(slot, origin_slots(self->origin)) {
		if (!slot->announced || slot->offer.redistributed != redistributed)
			continue;
		entry = entry_for(self, &slot->offer.prefix, redistributed);
		if (entry == NULL || (redistributed && entry->outranks))
			continue;
		entry->own = true;
		entry->redistributed = redistributed;
		entry->outranks = !redistributed;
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
		entry = entry_for(self, &rule->match.destination, false);
		for (unsigned int i = 0; entry != NULL && !entry->announced && i < rule->path_count;
		     i++)
			add_node(self, entry, route_end(&rule->paths[i].route), false);
	}
}

/* For a prefix without a group: the node that it has, or else one that spreads such prefixes. */
static uint16_t one_announcer(const struct prefixes *self, const struct mesh_prefix *entry)
{
	uint64_t turn = 0;

	if (prefix_has_node(entry, entry->target) &&
	    unreachable_since_us(self->unreachable, entry->target) == NEVER)
		return entry->target;
	for (size_t i = 0; i < sizeof(entry->prefix.address); i++)
		turn = mix64(turn + entry->prefix.address[i]);
	for (unsigned int i = 0; i < entry->count; i++) {
		const uint16_t node = entry->nodes[(turn + i) % entry->count];

		if (unreachable_since_us(self->unreachable, node) == NEVER)
			return node;
	}
	return entry->nodes[0];
}

/* Two borders may bring thousands of prefixes, which must leave room for the gateways' groups. */
static uint32_t new_group(struct prefixes *self, const struct mesh_prefix *entry)
{
	const bool can_wait = entry->redistributed && entry->prefix.length > 0;
	uint32_t target =
		group_add(self->groups, entry->target != self->env->id ? entry->target : 0,
			  can_wait ? GROUPS_MAX / 2 : GROUPS_MAX);

	if (target != TARGET_NONE)
		return target;
	self->env->counters.refused[REFUSED_prefix_table_full] += !can_wait;
	return one_announcer(self, entry);
}

static bool is_reachable(const struct prefixes *self, const struct mesh_prefix *entry)
{
	for (unsigned int i = 0; i < entry->count; i++)
		if (unreachable_since_us(self->unreachable, entry->nodes[i]) == NEVER)
			return true;
	return entry->own;
}

/* The longest prefix around this one that can be reached, or NULL. */
static const struct mesh_prefix *fallback_for(const struct prefixes *self,
					      const struct mesh_prefix *entry)
{
	for (int length = entry->prefix.length - 1; length >= 0; length--) {
		const struct mesh_prefix *wider;
		struct prefix prefix;

		if (!self->had_length[entry->prefix.family == 4][length])
			continue;
		prefix = prefix_make(entry->prefix.family, entry->prefix.address, length);
		wider = table_find(&self->table, &prefix);
		if (wider != NULL && is_reachable(self, wider))
			return wider;
	}
	return NULL;
}

/*
 * With no wider prefix to take over, a prefix stays, and its packets wait for a path. But at a
 * border its route would draw traffic that another border may be able to deliver.
 */
static bool gives_way(struct prefixes *self, const struct mesh_prefix *entry)
{
	const struct mesh_prefix *wider;
	int64_t due_us = LONG_AGO;

	if (!entry->announced || is_reachable(self, entry))
		return false;
	wider = fallback_for(self, entry);
	if (wider == NULL || wider->own)
		return wider != NULL || self->env->settings.is_border;
	for (unsigned int i = 0; i < entry->count; i++)
		due_us = MAX(due_us, unreachable_since_us(self->unreachable, entry->nodes[i]) +
					     FALLBACK_LEAD_US);
	if (self->env->now_us >= due_us)
		return true;
	timer_arm(self->timer, due_us);
	return false;
}

bool prefixes_is_fallback_for(const struct prefixes *self, uint16_t node)
{
	const struct mesh_prefix *entry, *wider;

	TABLE_FOREACH(entry, &self->table) {
		if (entry->own || !prefix_has_node(entry, node))
			continue;
		wider = fallback_for(self, entry);
		if (wider != NULL && wider->own)
			return true;
	}
	return false;
}

static bool is_held(struct prefixes *self, const struct mesh_prefix *entry)
{
	struct hold *hold;

	if (!entry->redistributed)
		return false;
	if (entry->target != self->env->id || entry->kind == ROUTE_ANNOUNCED)
		return table_find(&self->holds, &entry->prefix) != NULL;
	hold = table_get(&self->holds, &entry->prefix);
	if (hold == NULL)
		return env_refuse(self->env, REFUSED_prefix_table_full);
	hold->until_us = self->env->now_us + REDISTRIBUTED_HOLD_US;
	timer_arm(self->timer, hold->until_us);
	return true;
}

static void end_holds(struct prefixes *self)
{
	struct hold *hold;

	TABLE_FOREACH_REVERSE(hold, &self->holds) {
		if (hold->until_us <= self->env->now_us)
			table_remove(&self->holds, hold);
		else
			timer_arm(self->timer, hold->until_us);
	}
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
	if (entry->count == 0 || is_held(self, entry) || gives_way(self, entry))
		return TARGET_NONE;
	if (is_group(entry->target))
		return entry->target;
	if (entry->count > 1 || entry->prefix.length == 0)
		return new_group(self, entry);
	return entry->nodes[0];
}

static enum route_kind kind_for(const struct prefixes *self, const struct mesh_prefix *entry)
{
	if (entry->count == 0 && !entry->own)
		return entry->kind;
	if (!entry->redistributed)
		return ROUTE_ANNOUNCED;
	return self->env->settings.hides_redistributed ? ROUTE_HIDDEN : ROUTE_REDISTRIBUTED;
}

static void install(struct prefixes *self, struct mesh_prefix *entry, uint32_t target)
{
	const enum route_kind kind = kind_for(self, entry);
	const bool lost =
		entry->count > 0 ? !is_reachable(self, entry) : entry->lost && !entry->own;
	char text[PREFIX_TEXT_SIZE];
	struct msg msg;

	if (target == entry->target &&
	    ((kind == entry->kind && lost == entry->lost) || target == TARGET_NONE))
		return;
	entry->kind = kind;
	entry->lost = lost;
	msg.prefix = (struct msg_prefix){entry->prefix, target, kind, lost};
	env_emit(self->env, msg_finish(&msg, MSG_PREFIX));
	if (target == entry->target)
		return;
	group_remove(self->groups, entry->target);
	set_target(self, entry, target);
	entry->adopted = false;
	if (self->env->settings.notify != NULL && !entry->own)
		env_notify(self->env,
			   (struct core_event){PART_route, LEVEL_DEBUG, "route",
					       entry->count > 0 ? entry->nodes[0] : 0},
			   "%s is %s", prefix_format(&entry->prefix, text),
			   target != TARGET_NONE ? "reachable" : "gone");
}

int64_t prefixes_run(struct prefixes *self)
{
	int64_t due_us = prefixes_are_adopting(self) ? self->adopting_until_us : NEVER;
	const unsigned int left_out = self->counts.left_out;
	struct mesh_prefix *entry;

	TABLE_FOREACH(entry, &self->table)
		*entry = (struct mesh_prefix){.prefix = entry->prefix,
					      .target = entry->target,
					      .kind = entry->kind,
					      .lost = entry->lost,
					      .adopted = entry->adopted,
					      .nodes = entry->nodes};
	table_clear(&self->announcers);
	table_clear(&self->outranked);
	end_holds(self);
	self->counts = (struct prefix_counts){0};
	gather_announced(self, false);
	gather_announced(self, true);
	refused_sweep(self->refused);
	gather_configured(self);
	tell_left_out(self, left_out);
	TABLE_FOREACH_REVERSE(entry, &self->table) {
		uint32_t target;

		/* An announcement takes over from adoption, so that its withdrawal is heeded. */
		entry->adopted &= !entry->announced;
		target = target_for(self, entry);
		/* The data plane must know a group before packets come to it. */
		if (is_group(target))
			due_by(&due_us,
			       group_update(self->groups, target, entry->nodes, entry->count,
					    entry->has_proven ? entry->backups : 0));
		install(self, entry, target);
		/* An adopted prefix's node may never be heard. */
		if (entry->adopted && !is_group(target))
			unreachable_mark_unheard(self->unreachable, target);
		self->counts.configured += target != TARGET_NONE && !entry->redistributed;
		if (entry->target != TARGET_NONE)
			continue;
		free(entry->nodes);
		table_remove(&self->table, entry);
	}
	unreachable_sweep(self->unreachable);
	return due_us;
}
