#include "controlplane/core/announce/node_infos.h"

#include "common/base/text.h"

#include <stdlib.h>

#define HAS_LOCATION 0x80

/* The name's size with HAS_LOCATION, then the location if there is one, then the name. */
union node_info_bytes {
	uint8_t bytes[NODE_INFO_PARTS * NODE_INFO_PIECE_BYTES];
	uint8_t pieces[NODE_INFO_PARTS][NODE_INFO_PIECE_BYTES];
};

struct location {
	uint32_t latitude_be, longitude_be;
};

_Static_assert(1 + sizeof(struct location) + NODE_NAME_MAX <= sizeof(union node_info_bytes),
	       "the info must fit its parts");

struct node_infos {
	struct core_env *env;
	struct timer *timer;
	struct announcements *announcements;
	struct duplicate_id *duplicate;

	struct table table;
	uint32_t sequence;
	unsigned int parts; /* that are announced */
	int64_t due_us;
	bool sent_as_duplicate;
};

static bool is_blank(const struct node_info *info)
{
	return info->name[0] == '\0' && !info->has_location;
}

struct node_infos *node_infos_create(struct core_env *env, struct timer *timer,
				     struct announcements *announcements,
				     struct duplicate_id *duplicate)
{
	struct node_infos *self = xcalloc(1, sizeof(*self));

	*self = (struct node_infos){env, timer, announcements, duplicate,
				    TABLE_OF(struct held_info, node, NODE_ID_MAX)};
	node_infos_gather(self);
	return self;
}

void node_infos_destroy(struct node_infos *self)
{
	table_clear(&self->table);
	free(self);
}

void node_infos_take_over(struct node_infos *self, const struct node_infos *earlier)
{
	self->sequence = earlier->sequence;
	self->parts = earlier->parts;
}

const struct table *node_infos_table(const struct node_infos *self)
{
	return &self->table;
}

/* Returns the number of pieces. */
static unsigned int node_info_write(const struct node_info *info, union node_info_bytes *out)
{
	const struct location location = {htobe32(info->latitude), htobe32(info->longitude)};
	const size_t name_size = strlen(info->name);
	uint8_t *at = out->bytes;

	*out = (union node_info_bytes){0};
	*at++ = name_size | (info->has_location ? HAS_LOCATION : 0);
	if (info->has_location)
		at = mempcpy(at, &location, sizeof(location));
	at = mempcpy(at, info->name, name_size);
	return howmany(at - out->bytes, NODE_INFO_PIECE_BYTES);
}

/* False unless the first `count` pieces hold a whole, sound node info. */
static bool node_info_read(struct node_info *info, const union node_info_bytes *in,
			   unsigned int count)
{
	const size_t name_size = in->bytes[0] & ~HAS_LOCATION;
	const uint8_t *at = in->bytes + 1;
	struct location location;

	*info = (struct node_info){.has_location = in->bytes[0] & HAS_LOCATION};
	if (info->has_location) {
		memcpy(&location, at, sizeof(location));
		at += sizeof(location);
		info->latitude = (int32_t)be32toh(location.latitude_be);
		info->longitude = (int32_t)be32toh(location.longitude_be);
	}
	if (name_size > NODE_NAME_MAX || at - in->bytes + name_size > count * NODE_INFO_PIECE_BYTES)
		return false;
	memcpy(info->name, at, name_size);
	return text_is_utf8(info->name) && labs(info->latitude) <= 90L * UNITS_PER_DEGREE &&
	       labs(info->longitude) <= 180L * UNITS_PER_DEGREE;
}

/* An id's earlier run may still be announced. The present one's info is the one that expires last.
 */
static void keep(struct node_infos *self, uint16_t node, const struct node_info *info,
		 int64_t expires_us)
{
	struct held_info *held = table_get(&self->table, &node);

	if (held->expires_us <= expires_us)
		*held = (struct held_info){node, *info, expires_us};
}

/* The table of announcements has an instance's parts side by side, and in order. */
void node_infos_gather(struct node_infos *self)
{
	const struct held_announcement *held;
	struct announcement_key next = {0};
	union node_info_bytes bytes = {0};
	struct message message;
	struct node_info info;

	table_clear(&self->table);
	TABLE_FOREACH(held, announcements_table(self->announcements)) {
		const unsigned int index = held->key.part - NODE_INFO_FIRST_PART;

		if (!(held->flags & ANNOUNCEMENT_NODE_INFO) || index >= NODE_INFO_PARTS ||
		    (index > 0 && memcmp(&held->key, &next, sizeof(next)) != 0) ||
		    held->key.origin == self->env->id ||
		    !announcement_read(self->announcements, held, &message))
			continue;
		memcpy(bytes.pieces[index], message.announcement.info_piece, NODE_INFO_PIECE_BYTES);
		next = held->key;
		next.part++;
		if (node_info_read(&info, &bytes, index + 1))
			keep(self, held->key.origin, &info, held->expires_us);
	}
	if (!is_blank(&self->env->settings.info))
		keep(self, self->env->id, &self->env->settings.info, NEVER);
}

/* While any part of a duplicate lasts, the other takes it to be running, so a duplicate's node info
 * is brief. */
static void announce(struct node_infos *self, const struct duplicate_id_status *duplicate)
{
	union node_info_bytes bytes;
	const struct node_info *info = &self->env->settings.info;
	const unsigned int count = is_blank(info) ? 0 : node_info_write(info, &bytes);
	struct message message;

	self->sequence++;
	for (unsigned int i = 0; i < MAX(count, self->parts); i++) {
		message_begin(&message, MESSAGE_ANNOUNCEMENT);
		message.announcement = (struct announcement){
			.key = {self->env->announced_instance, self->env->id,
				NODE_INFO_FIRST_PART + i},
			.sequence = self->sequence,
			.lifetime_s =
				duplicate->is_running ? DUPLICATE_LIFETIME_S : NODE_INFO_LIFETIME_S,
			.flags = (duplicate->yielding ? 0 : ANNOUNCEMENT_NODE_INFO) |
				 (duplicate->is_running ? ANNOUNCEMENT_CONFLICT : 0),
		};
		if (i < count) {
			memcpy(message.announcement.info_piece, bytes.pieces[i],
			       NODE_INFO_PIECE_BYTES);
		} else {
			message.announcement.lifetime_s = WITHDRAWN_S;
			message.announcement.flags = ANNOUNCEMENT_WITHDRAWN;
		}
		announcements_originate(self->announcements, &message);
	}
	self->parts = count;
	self->sent_as_duplicate = duplicate->is_running;
	self->due_us = self->env->now_us + env_jitter(self->env,
						      duplicate->is_running
							      ? DUPLICATE_REFRESH_US
							      : NODE_INFO_LIFETIME_S / 3 * SEC,
						      0.75, 1);
}

void node_infos_supersede(struct node_infos *self, const struct announcement *stale)
{
	self->sequence = MAX(self->sequence, stale->sequence);
	self->due_us = self->env->now_us;
	timer_arm(self->timer, self->due_us);
}

int64_t node_infos_run(struct node_infos *self)
{
	const struct duplicate_id_status *duplicate = duplicate_id_status(self->duplicate);

	if ((is_blank(&self->env->settings.info) && self->parts == 0) || self->env->stopping)
		return NEVER;
	if (self->env->now_us >= self->due_us || duplicate->is_running != self->sent_as_duplicate)
		announce(self, duplicate);
	return self->due_us;
}
