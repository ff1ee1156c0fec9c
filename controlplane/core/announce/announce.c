/*
 * Announcements are flooded when they change and refreshed seldom. Hellos carry a digest of those
 * that a node holds, so that neighbours notice, and mend, whatever a flood missed.
 */
#include "controlplane/core/parts.h"

#include <stdlib.h>

#define REFRESH_US (300 * SEC)
#define LIFETIME_S 1000

/* Of a shared channel, for refreshing all announcements. Both times stretch to fit, up to a limit.
 */
#define REFRESH_SHARE 0.001
#define STRETCH_MAX 30

/* While twins run, each must soon learn that the other has gone. */
#define TWIN_REFRESH_US (3 * SEC)
#define TWIN_LIFETIME_S 10

/* A withdrawal is remembered this long, to answer copies that are still about. */
#define WITHDRAWN_S 60

/* Of a shared channel's time, for floods of announcements and for summaries. */
#define GATHER_SHARE 0.05
#define SUMMARY_SHARE 0.02
#define SUMMARY_BYTES (FRAME_OVERHEAD + 4 * SUMMARY_BUCKETS)

/* Once this many neighbours have sent an announcement, ours would reach hardly anyone new. */
#define OVERHEARD_ENOUGH 3

static unsigned int bucket_of(const struct announcement_key *key)
{
	return mix64(key->instance + key->part) % SUMMARY_BUCKETS;
}

/* Adds an announcement to the summary, or takes it out again. */
static void toggle(struct core *core, const struct held_announcement *held)
{
	uint64_t name =
		(uint64_t)held->key.origin << 48 | (uint64_t)held->key.part << 32 | held->sequence;

	if (held->encoded != NULL && !(held->flags & ANNOUNCEMENT_WITHDRAWN))
		core->summary[bucket_of(&held->key)] ^=
			(uint32_t)mix64(held->key.instance ^ mix64(name));
}

uint32_t announcements_digest(const struct core *core)
{
	uint32_t digest = 0;

	for (int i = 0; i < SUMMARY_BUCKETS; i++)
		digest ^= core->summary[i];
	return digest;
}

void announcement_unpack(const struct core *core, const struct held_announcement *held,
			 struct message *message)
{
	const uint8_t *at = held->encoded;

	message_decode(message, &at, at + held->size);
	message->announcement.lifetime_s = MAX(held->expires_us - core->now_us, 0) / SEC;
}

static bool keep(struct core *core, const struct message *message)
{
	const struct announcement *announcement = &message->announcement;
	struct held_announcement *held = table_get(&core->announcements, &announcement->key);
	uint8_t encoded[FRAME_MAX];

	if (held == NULL) {
		core->refused[REFUSED_announcement_table_full]++;
		return false;
	}
	toggle(core, held);
	held->size = message_encode(message, encoded, sizeof(encoded));
	held->encoded = memcpy(xrealloc(held->encoded, held->size), encoded, held->size);
	held->sequence = announcement->sequence;
	held->flags = announcement->flags;
	held->expires_us = core->now_us + announcement->lifetime_s * SEC;
	toggle(core, held);
	due_by(&core->announcements_due_us, held->expires_us);
	prefixes_changed(core);
	return true;
}

/* On a shared channel announcements wait a random while, and then go out together. */
static void put_off(struct core *core, struct held_announcement *held, const struct core_port *port)
{
	if (!held->unsent)
		held->heard_count = 0;
	held->unsent = true;
	if (core->unsent_due_us == NEVER)
		core->unsent_due_us =
			core->now_us +
			core_jitter(core, port_airtime_us(port, FRAME_OVERHEAD, GATHER_SHARE), 0.1,
				    1);
	due_by(&core->announcements_due_us, core->unsent_due_us);
}

static void overhear(struct held_announcement *held, const struct neighbor *from)
{
	if (held->heard_port != from->key.port)
		held->heard_count = 0;
	held->heard_port = from->key.port;
	held->heard_count = MIN(held->heard_count + 1, OVERHEARD_ENOUGH);
}

static void send_unsent(struct core *core)
{
	struct held_announcement *held;
	struct message message;
	struct core_port *port;
	struct outgoing frame;

	TABLE_FOREACH(port, &core->ports) {
		if (port->channel == 0)
			continue;
		frame_begin(&frame, port, MAC_BROADCAST);
		TABLE_FOREACH(held, &core->announcements) {
			unsigned int heard =
				held->heard_port == port->number ? held->heard_count : 0;

			if (!held->unsent || heard >= MIN(port->neighbor_count, OVERHEARD_ENOUGH))
				continue;
			announcement_unpack(core, held, &message);
			frame_add(core, &frame, &message);
		}
		frame_send(core, &frame);
	}
	TABLE_FOREACH(held, &core->announcements)
		held->unsent = false;
	core->unsent_due_us = NEVER;
}

static void flood(struct core *core, const struct message *message, const struct neighbor *from)
{
	struct held_announcement *held =
		table_find(&core->announcements, &message->announcement.key);
	struct core_port *port;

	held->unsent = false;
	TABLE_FOREACH(port, &core->ports) {
		bool came_this_way = from != NULL && from->key.port == port->number;
		struct outgoing frame;

		if (port->neighbor_count <= came_this_way)
			continue;
		/* A node that is stopping has no time to wait. */
		if (port->channel != 0 && !core->stopping) {
			put_off(core, held, port);
			continue;
		}
		frame_begin(&frame, port, MAC_BROADCAST);
		frame_add(core, &frame, message);
		frame_send(core, &frame);
	}
	if (from != NULL)
		overhear(held, from);
}

static void originate(struct core *core, const struct message *message)
{
	if (keep(core, message))
		flood(core, message, NULL);
}

static int64_t refresh_stretch(const struct core *core)
{
	const struct core_port *port;
	int64_t needed_us = 0;

	TABLE_FOREACH(port, &core->ports)
		if (port->channel != 0)
			needed_us = MAX(needed_us, core->announcements.count *
							   port_airtime_us(port, FRAME_OVERHEAD,
									   REFRESH_SHARE));
	return MIN(1 + needed_us / REFRESH_US, STRETCH_MAX);
}

void announce_own(struct core *core)
{
	unsigned int count = core->yielding ? 0 : core->own_count;
	unsigned int parts = MAX(howmany(count, PART_PREFIXES_MAX), core->rival != 0);
	int64_t stretch = refresh_stretch(core);
	struct message message;

	if (core->stopping)
		return;
	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	core->own_sequence++;
	for (unsigned int part = 0; part < MAX(parts, core->own_parts); part++) {
		unsigned int first = MIN(part * PART_PREFIXES_MAX, count);

		message.announcement = (struct announcement){
			.key = {.instance = core->instance, .origin = core->id, .part = part},
			.sequence = core->own_sequence,
			.lifetime_s = part >= parts    ? WITHDRAWN_S
				      : core->has_twin ? TWIN_LIFETIME_S
						       : stretch * LIFETIME_S,
			.flags = part >= parts    ? ANNOUNCEMENT_WITHDRAWN
				 : core->has_twin ? ANNOUNCEMENT_CONFLICT
						  : 0,
			.rival = core->rival,
			.seniority_ms = core->seniority_ms,
			.count = MIN(count - first, PART_PREFIXES_MAX),
		};
		for (unsigned int i = 0; i < message.announcement.count; i++)
			message.announcement.prefixes[i] = core->own_prefixes[first + i];
		originate(core, &message);
	}
	core->own_parts = parts;
	core->refresh_due_us =
		core->now_us +
		core_jitter(core, core->has_twin ? TWIN_REFRESH_US : stretch * REFRESH_US, 0.75, 1);
	due_by(&core->announcements_due_us, core->refresh_due_us);
	prefixes_changed(core);
}

void announce_again(struct core *core, const struct core_port *port)
{
	struct held_announcement *held;

	TABLE_FOREACH(held, &core->announcements)
		if (held->key.instance == core->instance)
			put_off(core, held, port);
}

void announce_withdraw(struct core *core, uint64_t instance)
{
	const struct held_announcement *held;
	struct message message;

	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	TABLE_FOREACH(held, &core->announcements) {
		if (held->key.origin != core->id || held->key.instance != instance ||
		    (held->flags & ANNOUNCEMENT_WITHDRAWN))
			continue;
		message.announcement = (struct announcement){
			.key = held->key,
			.sequence = held->sequence + 1,
			.lifetime_s = WITHDRAWN_S,
			.flags = ANNOUNCEMENT_WITHDRAWN,
		};
		originate(core, &message);
	}
}

/* A withdrawal by a successor may meet a live announcement of the same number, and then wins. */
static int64_t compare(const struct announcement *news, const struct held_announcement *held)
{
	return 2 * ((int64_t)news->sequence - held->sequence) +
	       (news->flags & ANNOUNCEMENT_WITHDRAWN) - (held->flags & ANNOUNCEMENT_WITHDRAWN);
}

void announcement_input(struct core *core, const struct neighbor *from,
			const struct message *message)
{
	const struct announcement *news = &message->announcement;
	struct held_announcement *held = table_find(&core->announcements, &news->key);
	int64_t order = held != NULL ? compare(news, held) : 1;

	if (order < 0 && (held->flags & ANNOUNCEMENT_WITHDRAWN)) {
		struct message correction;

		/* Withdrawals are in no summary, so the sender would never ask. */
		announcement_unpack(core, held, &correction);
		frame_send_one(core, from, &correction);
	}
	if (order == 0)
		overhear(held, from);
	if (order <= 0 || news->lifetime_s == 0)
		return;
	if (news->key.origin == core->id && news->key.instance == core->instance) {
		/* Someone took us for dead, or holds a part that we gave up long ago. */
		core->own_sequence = MAX(core->own_sequence, news->sequence);
		core->own_parts = MAX(core->own_parts, news->key.part + 1U);
		announce_own(core);
		return;
	}
	if (!keep(core, message))
		return;
	flood(core, message, from);
	if (news->flags & ANNOUNCEMENT_CONFLICT)
		conflict_note(core, CONFLICT_DUPLICATE_ID, news->key.origin, 0);
	if (news->key.origin == core->id)
		rival_heard(core, news);
}

void summary_send(struct core *core, const struct neighbor *to)
{
	struct core_port *port = port_find(core, to->key.port);
	struct message message;

	/* On a shared channel, one neighbour's answer mends many differences. */
	if (port->channel != 0) {
		if (core->now_us < port->summary_after_us)
			return;
		port->summary_after_us =
			core->now_us + port_airtime_us(port, SUMMARY_BYTES, SUMMARY_SHARE);
	}
	message_begin(&message, MESSAGE_SUMMARY);
	memcpy(message.summary, core->summary, sizeof(message.summary));
	frame_send_one(core, to, &message);
}

void summary_input(struct core *core, const struct neighbor *from, const uint32_t *summary)
{
	struct core_port *port = port_find(core, from->key.port);
	struct held_announcement *held;
	struct message message;
	struct outgoing frame;

	frame_begin(&frame, port, from->mac);
	TABLE_FOREACH(held, &core->announcements) {
		if (summary[bucket_of(&held->key)] == core->summary[bucket_of(&held->key)])
			continue;
		announcement_unpack(core, held, &message);
		frame_add(core, &frame, &message);
	}
	frame_send(core, &frame);
}

static void discard(struct core *core, struct held_announcement *held)
{
	toggle(core, held);
	free(held->encoded);
	table_remove(&core->announcements, held);
}

int64_t announcements_run(struct core *core)
{
	struct held_announcement *held;
	int64_t due_us = NEVER;

	if (core->now_us >= core->refresh_due_us) {
		core->refresh_due_us = NEVER;
		announce_own(core);
	}
	if (core->now_us >= core->unsent_due_us)
		send_unsent(core);
	TABLE_FOREACH_REVERSE(held, &core->announcements) {
		if (held->expires_us > core->now_us) {
			due_by(&due_us, held->expires_us);
		} else {
			discard(core, held);
			prefixes_changed(core);
		}
	}
	due_by(&due_us, rival_run(core));
	return MIN(due_us, MIN(core->refresh_due_us, core->unsent_due_us));
}

void announcements_free(struct core *core)
{
	struct held_announcement *held;

	TABLE_FOREACH(held, &core->announcements)
		free(held->encoded);
	table_clear(&core->announcements);
	free(core->own_prefixes);
}
