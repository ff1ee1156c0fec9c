#include "controlplane/core/announce/origin.h"

#include <stdlib.h>

_Static_assert(ANNOUNCE_MAX <= NODE_INFO_FIRST_PART * PART_PREFIXES_MAX,
	       "every prefix needs a part");

#define NO_PART NODE_INFO_FIRST_PART

/*
 * An offer keeps its part whether or not it is announced, and through reloads. Parts travel
 * separately, so a prefix that moved from one to another could for a while be in neither.
 */
struct slot {
	struct offer offer;
	uint8_t part;
	bool announced;
	bool doubted;
	bool as_last_resort;
};

struct origin {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct announcements *announcements;
	struct duplicate_id *duplicate;

	struct table slots;
	unsigned int parts_needed;
	bool replaced;           /* the slots are not those that were last announced */
	struct prefix *prefixes; /* of the slots that are announced */
	unsigned int count, parts;
	uint32_t sequence;
	int64_t refresh_due_us;
};

struct origin *origin_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct announcements *announcements, struct duplicate_id *duplicate)
{
	return NEW(struct origin, .env = env, .timer = timer, .ports = ports,
		   .announcements = announcements, .duplicate = duplicate, .replaced = true,
		   .slots = TABLE_OF(struct slot, offer.prefix, ANNOUNCE_MAX),
		   .refresh_due_us = NEVER);
}

void origin_destroy(struct origin *self)
{
	table_clear(&self->slots);
	free(self->prefixes);
	free(self);
}

void origin_take_over(struct origin *self, struct origin *earlier)
{
	const struct table empty = self->slots;

	self->slots = earlier->slots;
	earlier->slots = empty;
	self->parts = earlier->parts;
	self->sequence = earlier->sequence;
}

static unsigned int class_of(const struct offer *offer)
{
	const bool has_no_route = offer->check == 0 && offer->health == HEALTH_FAILED;

	return 4 * offer->check + 2 * has_no_route + offer->backup;
}

struct part {
	unsigned int count, class;
};

/* Flags apply to a whole part, so classes share one only when there is none to spare. */
static unsigned int part_for(const struct part *parts, unsigned int class)
{
	unsigned int emptiest = 0;

	for (unsigned int i = 0; i < NO_PART; i++) {
		if (parts[i].class == class && parts[i].count > 0 &&
		    parts[i].count < PART_PREFIXES_MAX)
			return i;
		if (parts[i].count < parts[emptiest].count)
			emptiest = i;
	}
	return emptiest;
}

static void assign_parts(struct origin *self)
{
	struct part parts[NO_PART + 1] = {0};
	struct slot *slot;

	TABLE_FOREACH(slot, &self->slots)
		parts[slot->part] =
			(struct part){parts[slot->part].count + 1, class_of(&slot->offer)};
	self->parts_needed = 0;
	TABLE_FOREACH(slot, &self->slots) {
		if (slot->part == NO_PART) {
			slot->part = part_for(parts, class_of(&slot->offer));
			parts[slot->part] =
				(struct part){parts[slot->part].count + 1, class_of(&slot->offer)};
		}
		self->parts_needed = MAX(self->parts_needed, slot->part + 1U);
	}
}

void origin_set_offers(struct origin *self, const struct offer *offers, unsigned int count)
{
	struct table before = self->slots;

	self->slots = TABLE_OF(struct slot, offer.prefix, ANNOUNCE_MAX);
	for (unsigned int i = 0; i < MIN(count, ANNOUNCE_MAX); i++) {
		const struct slot *old = table_find(&before, &offers[i].prefix);
		struct slot *slot = table_get(&self->slots, &offers[i].prefix);

		if (old != NULL)
			*slot = *old;
		if (old == NULL || class_of(&old->offer) != class_of(&offers[i]))
			slot->part = NO_PART;
		slot->offer = offers[i];
		self->replaced |= slot->part == NO_PART;
	}
	self->replaced |= self->slots.count != before.count;
	table_clear(&before);
	if (!self->replaced)
		return;
	assign_parts(self);
	self->prefixes = xrealloc(self->prefixes, self->slots.count * sizeof(*self->prefixes));
	self->count = 0;
}

void origin_adopt(struct origin *self, const struct prefix *prefix)
{
	struct slot *slot = table_find(&self->slots, prefix);

	if (slot != NULL)
		slot->announced = true;
}

const struct prefix *origin_prefixes(const struct origin *self, unsigned int *count)
{
	*count = self->count;
	return self->prefixes;
}

static int64_t refresh_stretch(const struct origin *self)
{
	const struct core_port *port;
	int64_t needed_us = 0;

	TABLE_FOREACH(port, ports_table(self->ports))
		needed_us = MAX(needed_us, announcements_table(self->announcements)->count *
						   channel_pause_us(port, FRAME_OVERHEAD,
								    ANNOUNCEMENT_REFRESH_SHARE));
	/* A lifetime must fit its 16 bits. */
	return MIN(1 + needed_us / ANNOUNCEMENT_REFRESH_US, 30);
}

static void fill_part(const struct origin *self, struct announcement *announcement)
{
	const struct slot *slot;
	unsigned int backups = 0;

	TABLE_FOREACH(slot, &self->slots) {
		if (slot->part != announcement->key.part || !slot->announced)
			continue;
		announcement->prefixes[announcement->count++] = slot->offer.prefix;
		announcement->flags |= slot->doubted ? ANNOUNCEMENT_DOUBTED : 0;
		announcement->flags |= slot->as_last_resort ? ANNOUNCEMENT_FAILING : 0;
		backups += slot->offer.backup;
	}
	if (backups > 0 && backups == announcement->count)
		announcement->flags |= ANNOUNCEMENT_BACKUP;
}

static void announce_part(struct origin *self, unsigned int part, bool withdrawn)
{
	const struct duplicate_id_status *duplicate = duplicate_id_status(self->duplicate);
	struct message message;

	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	message.announcement = (struct announcement){
		.key = {.instance = self->env->announced_instance,
			.origin = self->env->id,
			.part = part},
		.sequence = self->sequence,
		.lifetime_s = duplicate->is_running
				      ? DUPLICATE_LIFETIME_S
				      : refresh_stretch(self) * ANNOUNCEMENT_LIFETIME_S,
		.flags = duplicate->is_running ? ANNOUNCEMENT_CONFLICT : 0,
		.other_instance = duplicate->instance,
		.uptime_ms = duplicate->uptime_ms,
	};
	if (withdrawn) {
		message.announcement.lifetime_s = WITHDRAWN_S;
		message.announcement.flags = ANNOUNCEMENT_WITHDRAWN;
	} else if (!duplicate->yielding) {
		fill_part(self, &message.announcement);
	}
	announcements_originate(self->announcements, &message);
}

void origin_announce(struct origin *self)
{
	const struct duplicate_id_status *duplicate = duplicate_id_status(self->duplicate);
	/* A node with an identity shows that it has started, so that it is sent the wrapped
	 * credentials. */
	bool needs_one = duplicate->instance != 0 || self->env->settings.trust != NULL;
	unsigned int parts = MAX(duplicate->yielding ? 0 : self->parts_needed, needs_one);
	int64_t stretch = refresh_stretch(self);

	if (self->env->stopping)
		return;
	self->sequence++;
	for (unsigned int part = 0; part < MAX(parts, self->parts); part++)
		announce_part(self, part, part >= parts);
	self->parts = parts;
	self->replaced = false;
	self->refresh_due_us = self->env->now_us +
			       env_jitter(self->env,
					  duplicate->is_running ? DUPLICATE_REFRESH_US
								: stretch * ANNOUNCEMENT_REFRESH_US,
					  0.75, 1);
	timer_arm(self->timer, self->refresh_due_us);
	announcements_changed(self->announcements);
}

static void tell_last_resort(struct origin *self, const struct slot *slot)
{
	char text[PREFIX_TEXT_SIZE];
	const char *news =
		slot->offer.check != 0
			? "announced although its check fails: no other gateway is healthy"
			: "announced although it has no working route: no other gateway is healthy";

	env_notify(self->env,
		   (struct core_event){PART_check, LEVEL_WARNING, "route", self->env->id},
		   "%s is %s", prefix_format(&slot->offer.prefix, text),
		   slot->as_last_resort ? news : "withdrawn, now that another gateway is healthy");
}

static void tell_backup(struct origin *self, const struct slot *slot)
{
	char text[PREFIX_TEXT_SIZE];

	env_notify(self->env, (struct core_event){PART_route, LEVEL_INFO, "route", self->env->id},
		   slot->announced ? "the backup %s is announced: no other gateway serves it"
				   : "the backup %s is withdrawn",
		   prefix_format(&slot->offer.prefix, text));
}

/* Returns whether the slot's part must be announced again. */
static bool review_slot(struct origin *self, struct slot *slot, const struct other_gateways *others,
			uint16_t *other_gateway)
{
	const struct slot before = *slot;

	slot->announced = offer_is_announced(&slot->offer, before.announced, others, other_gateway);
	slot->doubted = slot->announced && slot->offer.health != HEALTH_GOOD;
	slot->as_last_resort = slot->announced && slot->offer.health == HEALTH_FAILED;
	if (slot->as_last_resort != before.as_last_resort && slot->offer.health == HEALTH_FAILED)
		tell_last_resort(self, slot);
	if (slot->offer.backup && slot->announced != before.announced)
		tell_backup(self, slot);
	return slot->announced != before.announced || slot->doubted != before.doubted ||
	       slot->as_last_resort != before.as_last_resort;
}

uint16_t origin_review(struct origin *self, const struct other_gateways *others)
{
	bool changed[NODE_INFO_FIRST_PART] = {0};
	uint16_t other_gateway = 0;
	struct slot *slot;

	self->count = 0;
	TABLE_FOREACH(slot, &self->slots) {
		changed[slot->part] |= review_slot(self, slot, others, &other_gateway);
		if (slot->announced)
			self->prefixes[self->count++] = slot->offer.prefix;
	}
	if (self->replaced) {
		origin_announce(self);
		return other_gateway;
	}
	for (unsigned int part = 0; part < self->parts && !self->env->stopping; part++) {
		if (!changed[part])
			continue;
		self->sequence++;
		announce_part(self, part, false);
	}
	return other_gateway;
}

void origin_supersede(struct origin *self, const struct announcement *stale)
{
	self->sequence = MAX(self->sequence, stale->sequence);
	self->parts = MAX(self->parts, stale->key.part + 1U);
	origin_announce(self);
}

void origin_run(struct origin *self)
{
	if (self->env->now_us < self->refresh_due_us)
		return;
	self->refresh_due_us = NEVER;
	origin_announce(self);
}

int64_t origin_due_us(const struct origin *self)
{
	return self->refresh_due_us;
}
