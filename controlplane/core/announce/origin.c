#include "controlplane/core/announce/origin.h"

#include <limits.h>
#include <stdlib.h>

_Static_assert(ANNOUNCE_MAX <= NODE_INFO_FIRST_PART * PART_PREFIXES_MAX,
	       "every prefix needs a part");

#define NO_PART NODE_INFO_FIRST_PART

#define NO_SLOTS TABLE_OF(struct offer_slot, offer.prefix, ANNOUNCE_MAX + REDISTRIBUTED_MAX)

struct origin {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct announcements *announcements;
	struct duplicate_id *duplicate;

	struct table slots;
	struct part {
		unsigned int count, class; /* of its slots */
		bool sent;                 /* and not withdrawn since */
		bool changed;
	} parts[NO_PART + 1];
	uint32_t sequence;
	int64_t refresh_due_us;
};

struct origin *origin_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct announcements *announcements, struct duplicate_id *duplicate)
{
	return NEW(struct origin, .env = env, .timer = timer, .ports = ports,
		   .announcements = announcements, .duplicate = duplicate, .slots = NO_SLOTS,
		   .refresh_due_us = NEVER);
}

void origin_destroy(struct origin *self)
{
	table_clear(&self->slots);
	free(self);
}

void origin_take_over(struct origin *self, struct origin *earlier)
{
	const struct table empty = self->slots;

	self->slots = earlier->slots;
	earlier->slots = empty;
	memcpy(self->parts, earlier->parts, sizeof(self->parts));
	self->refresh_due_us = earlier->refresh_due_us;
	self->sequence = earlier->sequence;
}

#define CLASS_REDISTRIBUTED UINT_MAX

static unsigned int class_of(const struct offer *offer)
{
	const bool has_no_route = offer->check == 0 && offer->health == HEALTH_FAILED;

	if (offer->redistributed)
		return CLASS_REDISTRIBUTED;
	return 4 * offer->check + 2 * has_no_route + offer->backup;
}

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

/* These never share with another class. They fill the last parts, which those want least. */
static unsigned int part_for_redistributed(const struct part *parts)
{
	for (unsigned int i = NO_PART; i-- > 0;)
		if (parts[i].count == 0 ||
		    (parts[i].class == CLASS_REDISTRIBUTED && parts[i].count < PART_PREFIXES_MAX))
			return i;
	return NO_PART;
}

static void count_slot(struct origin *self, const struct offer_slot *slot)
{
	self->parts[slot->part].count++;
	self->parts[slot->part].class = class_of(&slot->offer);
}

/* `told` counts the calls, of which only the first few are worth a line in the log. */
static void withhold(struct origin *self, struct offer_slot *slot, enum withheld why,
		     unsigned int *told)
{
	const bool is_full = why == WITHHELD_NO_ROOM;
	char text[PREFIX_TEXT_SIZE];

	if (slot->withheld == why)
		return;
	slot->withheld = why;
	env_refuse(self->env,
		   is_full ? REFUSED_redistribute_table_full : REFUSED_redistribute_not_certified);
	if ((*told)++ < 8)
		env_notify(self->env,
			   (struct core_event){PART_route, LEVEL_WARNING, "route", self->env->id},
			   "%s is not redistributed: %s", prefix_format(&slot->offer.prefix, text),
			   is_full ? "this node announces as many prefixes as it can"
				   : "this node's certificate does not cover it");
}

/* Gives a part to the slots of one sort. The configured ones come first, and may oust others. */
static void assign_parts(struct origin *self, bool redistributed, unsigned int *told)
{
	bool has_room = true;
	struct offer_slot *slot;

	TABLE_FOREACH(slot, &self->slots) {
		const struct part *part = &self->parts[slot->part];

		if (slot->offer.redistributed != redistributed)
			continue;
		if (redistributed && part->count > 0 && part->class != CLASS_REDISTRIBUTED)
			slot->part = NO_PART;
		count_slot(self, slot);
	}
	TABLE_FOREACH(slot, &self->slots) {
		if (slot->offer.redistributed != redistributed || slot->part != NO_PART ||
		    slot->withheld == WITHHELD_NOT_CERTIFIED)
			continue;
		if (!redistributed)
			slot->part = part_for(self->parts, class_of(&slot->offer));
		else if (has_room)
			slot->part = part_for_redistributed(self->parts);
		has_room = slot->part != NO_PART;
		if (!has_room) {
			withhold(self, slot, WITHHELD_NO_ROOM, told);
			continue;
		}
		slot->withheld = WITHHELD_NOT;
		self->parts[slot->part].changed = true;
		count_slot(self, slot);
	}
}

void origin_set_offers(struct origin *self, const struct offer *offers, unsigned int count)
{
	const struct trust *trust = self->env->settings.trust;
	struct table before = self->slots;
	struct credential certificate;
	const bool is_bound = trust != NULL && trust->required &&
			      credential_parse(&certificate, &trust->own.certificate);
	unsigned int told = 0;
	struct offer_slot *old;

	self->slots = NO_SLOTS;
	for (const struct offer *offer = offers; offer < offers + count; offer++) {
		const uint32_t listed = self->slots.count;
		struct offer_slot *slot = table_get(&self->slots, &offer->prefix);

		if (self->slots.count == listed)
			continue;
		old = table_find(&before, &offer->prefix);
		if (old != NULL)
			*slot = *old;
		slot->offer = *offer;
		if (old != NULL && class_of(&old->offer) == class_of(offer)) {
			old->part = NO_PART;
			continue;
		}
		slot->part = NO_PART;
		slot->withheld = WITHHELD_NOT;
		if (offer->redistributed && is_bound &&
		    !certificate_covers(&certificate, &offer->prefix))
			withhold(self, slot, WITHHELD_NOT_CERTIFIED, &told);
	}
	/* Those that still have a part have left it. */
	TABLE_FOREACH(old, &before)
		self->parts[old->part].changed = true;
	table_clear(&before);
	for (unsigned int i = 0; i <= NO_PART; i++)
		self->parts[i].count = 0;
	assign_parts(self, false, &told);
	assign_parts(self, true, &told);
}

void origin_adopt(struct origin *self, const struct prefix *prefix)
{
	struct offer_slot *slot = table_find(&self->slots, prefix);

	if (slot != NULL)
		slot->announced = true;
}

const struct table *origin_slots(const struct origin *self)
{
	return &self->slots;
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
	const struct offer_slot *slot;
	unsigned int backups = 0;

	TABLE_FOREACH(slot, &self->slots) {
		if (slot->part != announcement->key.part || !slot->announced)
			continue;
		announcement->prefixes[announcement->count++] = slot->offer.prefix;
		announcement->flags |= slot->doubted ? ANNOUNCEMENT_DOUBTED : 0;
		announcement->flags |= slot->as_last_resort ? ANNOUNCEMENT_FAILING : 0;
		announcement->flags |= slot->offer.redistributed ? ANNOUNCEMENT_REDISTRIBUTED : 0;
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
	self->parts[part].sent = !withdrawn;
	self->parts[part].changed = false;
	announcements_originate(self->announcements, &message);
}

static bool part_is_needed(const struct origin *self, unsigned int part)
{
	const struct duplicate_id_status *duplicate = duplicate_id_status(self->duplicate);

	/* Part 0 tells a duplicate from an earlier run. A node with an identity shows by it that it
	 * has started, so that it is sent the wrapped credentials. */
	if (part == 0)
		return self->slots.count > 0 || duplicate->instance != 0 ||
		       self->env->settings.trust != NULL;
	return self->parts[part].count > 0 && !duplicate->yielding;
}

void origin_announce(struct origin *self)
{
	const struct duplicate_id_status *duplicate = duplicate_id_status(self->duplicate);
	int64_t stretch = refresh_stretch(self);

	if (self->env->stopping)
		return;
	self->sequence++;
	for (unsigned int part = 0; part < NO_PART; part++)
		if (part_is_needed(self, part) || self->parts[part].sent)
			announce_part(self, part, !part_is_needed(self, part));
	self->refresh_due_us = self->env->now_us +
			       env_jitter(self->env,
					  duplicate->is_running ? DUPLICATE_REFRESH_US
								: stretch * ANNOUNCEMENT_REFRESH_US,
					  0.75, 1);
	timer_arm(self->timer, self->refresh_due_us);
	announcements_changed(self->announcements);
}

static void tell_last_resort(struct origin *self, const struct offer_slot *slot)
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

static void tell_backup(struct origin *self, const struct offer_slot *slot)
{
	char text[PREFIX_TEXT_SIZE];

	env_notify(self->env, (struct core_event){PART_route, LEVEL_INFO, "route", self->env->id},
		   slot->announced ? "the backup %s is announced: no other gateway serves it"
				   : "the backup %s is withdrawn",
		   prefix_format(&slot->offer.prefix, text));
}

/* Returns whether the slot's part must be announced again. */
static bool review_slot(struct origin *self, struct offer_slot *slot,
			const struct other_gateways *others, uint16_t *other_gateway)
{
	const struct offer_slot before = *slot;

	slot->announced = slot->part != NO_PART &&
			  offer_is_announced(&slot->offer, before.announced, others, other_gateway);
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
	uint16_t other_gateway = 0;
	struct offer_slot *slot;

	TABLE_FOREACH(slot, &self->slots)
		self->parts[slot->part].changed |= review_slot(self, slot, others, &other_gateway);
	if (self->sequence == 0)
		origin_announce(self);
	/* A part that has emptied is withdrawn only at the next refresh, as digests omit that. */
	for (unsigned int part = 0; part < NO_PART && !self->env->stopping; part++) {
		if (self->parts[part].sent ? !self->parts[part].changed
					   : !part_is_needed(self, part))
			continue;
		self->sequence++;
		announce_part(self, part, false);
	}
	return other_gateway;
}

void origin_supersede(struct origin *self, const struct announcement *stale)
{
	self->sequence = MAX(self->sequence, stale->sequence);
	self->parts[stale->key.part].sent = true;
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
