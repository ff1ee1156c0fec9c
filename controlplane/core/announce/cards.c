#include "controlplane/core/announce/cards.h"

#include "common/base/text.h"

#include <stdlib.h>

#define REFRESH_US (CARD_LIFETIME_S / 3 * SEC)
#define HAS_LOCATION 0x80

struct piece {
	uint64_t rival_be;
	uint32_t uptime_be;
} __attribute__((packed));

/* The name's size with HAS_LOCATION, then the location if there is one, then the name. */
union card_bytes {
	uint8_t bytes[CARD_PARTS * sizeof(struct piece)];
	struct piece pieces[CARD_PARTS];
};

struct location {
	uint32_t latitude_be, longitude_be;
};

_Static_assert(1 + sizeof(struct location) + NODE_NAME_MAX <= sizeof(union card_bytes),
	       "a card must fit its parts");

struct cards {
	struct core_env *env;
	struct timer *timer;
	struct announcements *announcements;
	struct rival *rival;

	struct table table;
	uint32_t sequence;
	int64_t due_us;
	bool sent_as_twin;
};

static bool is_blank(const struct card *card)
{
	return card->name[0] == '\0' && !card->has_location;
}

struct cards *cards_create(struct core_env *env, struct timer *timer,
			   struct announcements *announcements, struct rival *rival)
{
	struct cards *self = xcalloc(1, sizeof(*self));

	*self = (struct cards){env, timer, announcements, rival,
			       TABLE_OF(struct held_card, node, NODE_ID_MAX)};
	cards_gather(self);
	return self;
}

void cards_destroy(struct cards *self)
{
	table_clear(&self->table);
	free(self);
}

const struct table *cards_table(const struct cards *self)
{
	return &self->table;
}

/* Returns the number of pieces. */
static unsigned int card_write(const struct card *card, union card_bytes *out)
{
	const struct location location = {htobe32(card->latitude), htobe32(card->longitude)};
	const size_t name_size = strlen(card->name);
	uint8_t *at = out->bytes;

	*out = (union card_bytes){0};
	*at++ = name_size | (card->has_location ? HAS_LOCATION : 0);
	if (card->has_location)
		at = mempcpy(at, &location, sizeof(location));
	at = mempcpy(at, card->name, name_size);
	return howmany(at - out->bytes, sizeof(struct piece));
}

/* False unless the first `count` pieces hold a whole, sound card. */
static bool card_read(struct card *card, const union card_bytes *in, unsigned int count)
{
	const size_t name_size = in->bytes[0] & ~HAS_LOCATION;
	const uint8_t *at = in->bytes + 1;
	struct location location;

	*card = (struct card){.has_location = in->bytes[0] & HAS_LOCATION};
	if (card->has_location) {
		memcpy(&location, at, sizeof(location));
		at += sizeof(location);
		card->latitude = (int32_t)be32toh(location.latitude_be);
		card->longitude = (int32_t)be32toh(location.longitude_be);
	}
	if (name_size > NODE_NAME_MAX || at - in->bytes + name_size > count * sizeof(struct piece))
		return false;
	memcpy(card->name, at, name_size);
	return text_is_utf8(card->name) && labs(card->latitude) <= 90L * UNITS_PER_DEGREE &&
	       labs(card->longitude) <= 180L * UNITS_PER_DEGREE;
}

/* Of an id's earlier run and its present one, the later card is the one that lasts longer. */
static void keep(struct cards *self, uint16_t node, const struct card *card, int64_t expires_us)
{
	struct held_card *held = table_get(&self->table, &node);

	if (held->expires_us <= expires_us)
		*held = (struct held_card){node, *card, expires_us};
}

/* The table of announcements has an instance's parts side by side, and in order. */
void cards_gather(struct cards *self)
{
	const struct held_announcement *held;
	struct announcement_key next = {0};
	union card_bytes bytes = {0};
	struct message message;
	struct card card;

	table_clear(&self->table);
	TABLE_FOREACH(held, announcements_table(self->announcements)) {
		const unsigned int index = held->key.part - CARD_FIRST_PART;

		if (!(held->flags & ANNOUNCEMENT_CARD) || index >= CARD_PARTS ||
		    (index > 0 && memcmp(&held->key, &next, sizeof(next)) != 0) ||
		    held->key.origin == self->env->id ||
		    !announcement_read(self->announcements, held, &message))
			continue;
		bytes.pieces[index] = (struct piece){htobe64(message.announcement.rival),
						     htobe32(message.announcement.uptime_ms)};
		next = held->key;
		next.part++;
		if (card_read(&card, &bytes, index + 1))
			keep(self, held->key.origin, &card, held->expires_us);
	}
	if (!is_blank(&self->env->settings.card))
		keep(self, self->env->id, &self->env->settings.card, NEVER);
}

/* While any part of a twin lasts, the other takes it to be running, so a twin's card is brief. */
static void announce(struct cards *self, const struct rival_status *rival)
{
	union card_bytes bytes;
	const unsigned int count = card_write(&self->env->settings.card, &bytes);
	struct message message;

	self->sequence++;
	for (unsigned int i = 0; i < count; i++) {
		message_begin(&message, MESSAGE_ANNOUNCEMENT);
		message.announcement = (struct announcement){
			.key = {self->env->instance, self->env->id, CARD_FIRST_PART + i},
			.sequence = self->sequence,
			.lifetime_s = rival->is_twin ? TWIN_LIFETIME_S : CARD_LIFETIME_S,
			.flags = (rival->yielding ? 0 : ANNOUNCEMENT_CARD) |
				 (rival->is_twin ? ANNOUNCEMENT_CONFLICT : 0),
			.rival = be64toh(bytes.pieces[i].rival_be),
			.uptime_ms = be32toh(bytes.pieces[i].uptime_be),
		};
		announcements_originate(self->announcements, &message);
	}
	self->sent_as_twin = rival->is_twin;
	self->due_us =
		self->env->now_us +
		env_jitter(self->env, rival->is_twin ? TWIN_REFRESH_US : REFRESH_US, 0.75, 1);
}

void cards_supersede(struct cards *self, const struct announcement *stale)
{
	self->sequence = MAX(self->sequence, stale->sequence);
	self->due_us = self->env->now_us;
	timer_arm(self->timer, self->due_us);
}

int64_t cards_run(struct cards *self)
{
	const struct rival_status *rival = rival_status(self->rival);

	if (is_blank(&self->env->settings.card) || self->env->stopping)
		return NEVER;
	if (self->env->now_us >= self->due_us || rival->is_twin != self->sent_as_twin)
		announce(self, rival);
	return self->due_us;
}
