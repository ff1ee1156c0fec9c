#include "controlplane/core/announce/announcements.h"

#include "controlplane/core/neighbor/backup.h"

#include <stdlib.h>

#define ANNOUNCEMENTS_MAX 32768

#define SUMMARY_BYTES (FRAME_OVERHEAD + 4 * SUMMARY_BUCKETS)

/* Counter-based suppression: after this many duplicates, our copy would reach few new nodes. */
#define DUPLICATES_TO_SUPPRESS 3

struct announcements {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct neighbors *neighbors;
	struct hellos *hellos;
	struct conflicts *conflicts;
	void (*changed)(void *context);

	struct table table;
	uint32_t summary[SUMMARY_BUCKETS];
	uint32_t digest; /* the XOR of the summary */
	uint64_t news;
	int64_t unsent_due_us;
	int64_t summary_after_us[PORT_NUMBER_MAX + 1];
};

struct announcements *announcements_create(struct core_env *env, struct timer *timer,
					   struct ports *ports, struct neighbors *neighbors,
					   struct hellos *hellos, struct conflicts *conflicts,
					   void (*changed)(void *context))
{
	return NEW(struct announcements, .env = env, .timer = timer, .ports = ports,
		   .neighbors = neighbors, .hellos = hellos, .conflicts = conflicts,
		   .changed = changed,
		   .table = TABLE_OF(struct held_announcement, key, ANNOUNCEMENTS_MAX),
		   .unsent_due_us = NEVER);
}

void announcements_destroy(struct announcements *self)
{
	struct held_announcement *held;

	TABLE_FOREACH(held, &self->table)
		free(held->encoded);
	table_clear(&self->table);
	free(self);
}

void announcements_take_over(struct announcements *self, struct announcements *earlier)
{
	const struct table empty = self->table;

	self->table = earlier->table;
	earlier->table = empty;
	memcpy(self->summary, earlier->summary, sizeof(self->summary));
	self->digest = earlier->digest;
	self->news = earlier->news;
	self->unsent_due_us = earlier->unsent_due_us;
	hellos_set_digest(self->hellos, self->digest);
}

const struct table *announcements_table(const struct announcements *self)
{
	return &self->table;
}

void announcements_changed(struct announcements *self)
{
	self->changed(self->env->hook_context);
}

static unsigned int bucket_of(const struct announcement_key *key)
{
	return mix64(key->instance + key->part) % SUMMARY_BUCKETS;
}

/* Adds an announcement to the summary, or takes it out again. */
static void toggle_in_summary(struct announcements *self, const struct held_announcement *held)
{
	uint64_t name =
		(uint64_t)held->key.origin << 48 | (uint64_t)held->key.part << 32 | held->sequence;
	uint32_t hash = (uint32_t)mix64(held->key.instance ^ mix64(name));

	if (held->encoded == NULL || (held->flags & ANNOUNCEMENT_WITHDRAWN))
		return;
	self->summary[bucket_of(&held->key)] ^= hash;
	self->digest ^= hash;
	hellos_set_digest(self->hellos, self->digest);
}

void announcement_unpack(const struct announcements *self, const struct held_announcement *held,
			 struct message *message)
{
	const uint8_t *at = held->encoded;

	message_decode(message, &at, at + held->size);
	message->announcement.lifetime_s = MAX(held->expires_us - self->env->now_us, 0) / SEC;
}

bool announcement_read(const struct announcements *self, const struct held_announcement *held,
		       struct message *message)
{
	if (!held->signature.believed || (held->flags & ANNOUNCEMENT_WITHDRAWN))
		return false;
	announcement_unpack(self, held, message);
	trust_filter_prefixes(self->env->settings.trust, &message->announcement);
	return true;
}

static void count_uncertified(struct announcements *self, const struct held_announcement *held)
{
	struct message message;

	if (held->signature.serial == UNPROVEN)
		return;
	announcement_unpack(self, held, &message);
	self->env->counters.refused[REFUSED_prefix_not_certified] +=
		trust_filter_prefixes(self->env->settings.trust, &message.announcement);
}

uint64_t announcements_news(const struct announcements *self)
{
	return self->news;
}

/* Duplicates' announcements last only seconds, so each counts as new. */
static bool only_refreshes(const struct announcements *self, const struct held_announcement *held,
			   const struct announcement *next)
{
	struct message message;
	const struct announcement *last = &message.announcement;

	if (held->encoded == NULL || (next->flags & ANNOUNCEMENT_CONFLICT))
		return false;
	announcement_unpack(self, held, &message);
	return last->flags == next->flags && last->other_instance == next->other_instance &&
	       last->uptime_ms == next->uptime_ms && last->count == next->count &&
	       memcmp(last->info_piece, next->info_piece, sizeof(next->info_piece)) == 0 &&
	       memcmp(last->prefixes, next->prefixes, next->count * sizeof(*next->prefixes)) == 0;
}

static void note_news(struct announcements *self, struct held_announcement *held,
		      const struct announcement *next)
{
	if (!only_refreshes(self, held, next)) {
		held->news = ++self->news;
		timer_arm(self->timer, self->env->now_us + STANDBY_GATHER_US);
	}
	if (held->encoded != NULL && held->first_refresh == 0)
		held->first_refresh = ++self->news;
}

static bool store(struct announcements *self, const struct message *message,
		  struct signature_state signature, const struct neighbor *from)
{
	const struct announcement *announcement = &message->announcement;
	/* Those that are not believed may fill only half the table. */
	struct held_announcement *held =
		signature.believed || self->table.count < ANNOUNCEMENTS_MAX / 2
			? table_get(&self->table, &announcement->key)
			: table_find(&self->table, &announcement->key);
	uint8_t encoded[FRAME_MAX];

	if (held == NULL)
		return env_refuse(self->env, REFUSED_announcement_table_full);
	note_news(self, held, announcement);
	held->from = from != NULL ? from->hop.node : 0;
	toggle_in_summary(self, held);
	held->size = message_encode(message, encoded, sizeof(encoded));
	held->encoded = memcpy(xrealloc(held->encoded, held->size), encoded, held->size);
	env_debug(self->env, announce,
		  "node %u %s part %u of its announcement: sequence %u, %u prefixes",
		  announcement->key.origin,
		  announcement->flags & ANNOUNCEMENT_WITHDRAWN ? "withdraws" : "sends",
		  announcement->key.part, announcement->sequence, announcement->count);
	held->sequence = announcement->sequence;
	held->flags = announcement->flags;
	held->signature = signature;
	held->expires_us = self->env->now_us + announcement->lifetime_s * SEC;
	toggle_in_summary(self, held);
	count_uncertified(self, held);
	timer_arm(self->timer, held->expires_us);
	announcements_changed(self);
	return true;
}

/* On a shared channel announcements wait a random while, and then go out together. */
static void defer(struct announcements *self, struct held_announcement *held,
		  const struct core_port *port)
{
	if (!held->unsent)
		held->heard_count = 0;
	held->unsent = true;
	if (self->unsent_due_us == NEVER)
		self->unsent_due_us =
			self->env->now_us +
			env_jitter(self->env, port_airtime_us(port, FRAME_OVERHEAD, FLOOD_SHARE),
				   0.1, 1);
	timer_arm(self->timer, self->unsent_due_us);
}

static void count_duplicate(struct held_announcement *held, const struct neighbor *from)
{
	if (held->heard_port != from->key.port)
		held->heard_count = 0;
	held->heard_port = from->key.port;
	held->heard_count = MIN(held->heard_count + 1, DUPLICATES_TO_SUPPRESS);
}

static bool is_gathered(const struct announcements *self, const struct core_port *port)
{
	return port_shares_channel(port) && !backup_port_is_quiet(self->env, self->neighbors, port);
}

static void send_unsent(struct announcements *self)
{
	struct held_announcement *held;
	struct message message;
	struct core_port *port;
	struct outgoing frame;

	TABLE_FOREACH(port, ports_table(self->ports)) {
		if (!is_gathered(self, port))
			continue;
		frame_begin(&frame, port, MAC_BROADCAST);
		TABLE_FOREACH(held, &self->table) {
			unsigned int heard =
				held->heard_port == port->number ? held->heard_count : 0;

			if (!held->unsent ||
			    heard >= MIN(port->neighbor_count, DUPLICATES_TO_SUPPRESS))
				continue;
			announcement_unpack(self, held, &message);
			frame_add(self->env, &frame, &message);
		}
		frame_send(self->env, &frame);
	}
	TABLE_FOREACH(held, &self->table)
		held->unsent = false;
	self->unsent_due_us = NEVER;
}

static void flood(struct announcements *self, const struct message *message,
		  const struct neighbor *from)
{
	struct held_announcement *held = table_find(&self->table, &message->announcement.key);
	struct core_port *port;

	held->unsent = false;
	TABLE_FOREACH(port, ports_table(self->ports)) {
		bool came_this_way = from != NULL && from->key.port == port->number;

		if (port->neighbor_count <= came_this_way)
			continue;
		/* A stopping node exits before a deferred send would be due. */
		if (self->env->stopping)
			frame_broadcast(self->env, port, message);
		else if (is_gathered(self, port))
			defer(self, held, port);
		else
			backup_broadcast(self->env, self->neighbors, port, message);
	}
	if (from != NULL)
		count_duplicate(held, from);
}

void announcements_originate(struct announcements *self, struct message *message)
{
	if (store(self, message, announcement_sign(self->env->settings.trust, message), NULL))
		flood(self, message, NULL);
}

void announcements_resend_own(struct announcements *self, const struct core_port *port)
{
	struct held_announcement *held;

	TABLE_FOREACH(held, &self->table)
		if (held->key.instance == self->env->announced_instance)
			defer(self, held, port);
}

/* A node that has stopped is still known by its name. Its next run withdraws that. */
static bool outlasts_us(const struct announcements *self, const struct held_announcement *held)
{
	return held->key.instance == self->env->announced_instance &&
	       held->flags == ANNOUNCEMENT_NODE_INFO;
}

void announcements_withdraw(struct announcements *self, uint64_t instance)
{
	const struct held_announcement *held;
	struct message message;

	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	TABLE_FOREACH(held, &self->table) {
		if (held->key.origin != self->env->id || held->key.instance != instance ||
		    (held->flags & ANNOUNCEMENT_WITHDRAWN) || outlasts_us(self, held))
			continue;
		message.announcement = (struct announcement){
			.key = held->key,
			.sequence = held->sequence + 1,
			.lifetime_s = WITHDRAWN_S,
			.flags = ANNOUNCEMENT_WITHDRAWN,
		};
		announcements_originate(self, &message);
	}
}

/* A withdrawal by a successor may meet a live announcement of the same number, and then wins. */
static int64_t compare_versions(const struct announcement *received,
				const struct held_announcement *held)
{
	return 2 * ((int64_t)received->sequence - held->sequence) +
	       (received->flags & ANNOUNCEMENT_WITHDRAWN) - (held->flags & ANNOUNCEMENT_WITHDRAWN);
}

/* The lifetime is not signed, so a relay could cut it short. A longer one from another path holds.
 */
static void take_duplicate(struct announcements *self, struct held_announcement *held,
			   const struct neighbor *from, uint16_t lifetime_s)
{
	count_duplicate(held, from);
	if (held->signature.serial != UNPROVEN)
		held->expires_us = MAX(held->expires_us,
				       self->env->now_us + (lifetime_s - FLOOD_TRANSIT_S) * SEC);
}

/*
 * One that is not believed is still kept and passed on: its certificate may be on the way, and
 * digests must agree. But it never replaces one that is, whatever their sequences.
 */
enum announcement_subject announcement_input(struct announcements *self,
					     const struct neighbor *from,
					     const struct message *message)
{
	const struct announcement *received = &message->announcement;
	struct held_announcement *held = table_find(&self->table, &received->key);
	int64_t order = held != NULL ? compare_versions(received, held) : 1;
	struct signature_state signature = {.believed = true};

	if (order > 0 || !held->signature.believed) {
		signature = announcement_judge(self->env->settings.trust, message);
		self->env->counters.refused[REFUSED_announcement_unproven] +=
			!signature.believed && order > 0;
	}
	if (held != NULL && held->signature.believed && !signature.believed)
		return ABOUT_OTHERS;
	if (held != NULL && !held->signature.believed && signature.believed)
		order = 1;
	if (order < 0 && (held->flags & ANNOUNCEMENT_WITHDRAWN)) {
		struct message correction;

		/* Withdrawals are in no summary, so the sender would never ask. */
		announcement_unpack(self, held, &correction);
		neighbor_send(self->neighbors, from, &correction);
	}
	if (order == 0)
		take_duplicate(self, held, from, received->lifetime_s);
	if (order <= 0 || received->lifetime_s == 0)
		return ABOUT_OTHERS;
	if (received->key.origin == self->env->id &&
	    received->key.instance == self->env->announced_instance)
		return signature.believed ? ABOUT_THIS_INSTANCE : ABOUT_OTHERS;
	if (!store(self, message, signature, from))
		return ABOUT_OTHERS;
	flood(self, message, from);
	if (!signature.believed) {
		/* One with our id is withdrawn like an earlier run's, for the nodes that cannot
		 * judge. */
		if (received->key.origin == self->env->id)
			timer_arm(self->timer, self->env->now_us);
		return ABOUT_OTHERS;
	}
	if (received->flags & ANNOUNCEMENT_CONFLICT)
		conflict_note(self->conflicts, CONFLICT_DUPLICATE_ID, received->key.origin, 0);
	return received->key.origin == self->env->id ? ABOUT_OTHER_INSTANCE : ABOUT_OTHERS;
}

int64_t announcements_review(struct announcements *self)
{
	const struct trust *trust = self->env->settings.trust;
	struct held_announcement *held;
	int64_t due_us = NEVER;
	struct message message;

	TABLE_FOREACH(held, &self->table) {
		bool was_believed = held->signature.believed;
		int64_t until_us;

		if (held->key.origin == self->env->id &&
		    held->key.instance == self->env->announced_instance)
			continue;
		if (signature_is_stale(trust, held->key.origin, &held->signature)) {
			announcement_unpack(self, held, &message);
			signature_renew(trust, &message, &held->signature);
			count_uncertified(self, held);
		}
		until_us = trust_keeps_until_us(trust, held->key.origin, held->signature.serial);
		held->signature.believed =
			until_us == NEVER || (was_believed && self->env->now_us < until_us);
		if (held->signature.believed)
			due_by(&due_us, until_us);
	}
	announcements_changed(self);
	return due_us;
}

void summary_send(struct announcements *self, const struct neighbor *to)
{
	struct core_port *port = to->port;
	struct message message;

	/* On a shared channel, one neighbour's answer repairs many differences. */
	if (self->env->now_us < self->summary_after_us[port->number])
		return;
	self->summary_after_us[port->number] =
		self->env->now_us + channel_pause_us(port, SUMMARY_BYTES, SUMMARY_SHARE);
	env_debug(self->env, announce, "node %u holds other announcements: sending a summary",
		  to->hop.node);
	message_begin(&message, MESSAGE_SUMMARY);
	memcpy(message.summary, self->summary, sizeof(message.summary));
	neighbor_send(self->neighbors, to, &message);
}

void summary_input(struct announcements *self, const struct neighbor *from, const uint32_t *summary)
{
	struct core_port *port = from->port;
	struct held_announcement *held;
	struct message message;
	struct outgoing frame;

	frame_begin(&frame, port, from->mac);
	TABLE_FOREACH(held, &self->table) {
		if (summary[bucket_of(&held->key)] == self->summary[bucket_of(&held->key)])
			continue;
		announcement_unpack(self, held, &message);
		frame_add(self->env, &frame, &message);
	}
	frame_send(self->env, &frame);
}

static void discard(struct announcements *self, struct held_announcement *held)
{
	toggle_in_summary(self, held);
	free(held->encoded);
	table_remove(&self->table, held);
}

int64_t announcements_run(struct announcements *self)
{
	struct held_announcement *held;
	int64_t due_us = NEVER;

	if (self->env->now_us >= self->unsent_due_us)
		send_unsent(self);
	TABLE_FOREACH_REVERSE(held, &self->table) {
		if (held->expires_us > self->env->now_us) {
			due_by(&due_us, held->expires_us);
		} else {
			env_debug(self->env, announce, "node %u's announcement has expired",
				  held->key.origin);
			discard(self, held);
			announcements_changed(self);
		}
	}
	return MIN(due_us, self->unsent_due_us);
}
