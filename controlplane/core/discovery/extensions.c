#include "controlplane/core/discovery/extensions.h"

#include <math.h>

enum extension_kind {
	EXTENSION_PREFIX = 1,
	EXTENSION_VOLUME = 2,
	EXTENSION_BACKUP_LIMIT = 3,
	EXTENSION_CORRIDOR = 4,
	EXTENSION_KINDS
};

struct prefix_extension {
	uint8_t family, length;
	uint8_t address[16];
};

static const size_t sizes[EXTENSION_KINDS] = {
	[EXTENSION_PREFIX] = sizeof(struct prefix_extension),
	[EXTENSION_VOLUME] = sizeof(uint32_t),
	[EXTENSION_BACKUP_LIMIT] = sizeof(uint8_t),
	[EXTENSION_CORRIDOR] = sizeof(uint64_t),
};

static void set(struct message *message, enum extension_kind kind, const void *value)
{
	message->extension[message->extension_size++] = kind;
	memcpy(&message->extension[message->extension_size], value, sizes[kind]);
	message->extension_size += sizes[kind];
}

/* An extension of an unknown kind hides those after it. */
static bool get(const struct message *message, enum extension_kind kind, void *value)
{
	size_t at = 0;

	while (at + 1 + sizes[kind] <= message->extension_size) {
		const uint8_t found = message->extension[at++];

		if (found == kind) {
			memcpy(value, &message->extension[at], sizes[kind]);
			return true;
		}
		if (found == 0 || found >= EXTENSION_KINDS)
			break;
		at += sizes[found];
	}
	return false;
}

void extension_set_backup_limit(struct message *message, enum backup_limit backup_limit)
{
	if (backup_limit != BACKUP_LIMIT_ANY)
		set(message, EXTENSION_BACKUP_LIMIT, &(uint8_t){backup_limit});
}

enum backup_limit extension_get_backup_limit(const struct message *message)
{
	uint8_t backup_limit = BACKUP_LIMIT_ANY;

	get(message, EXTENSION_BACKUP_LIMIT, &backup_limit);
	return MIN(backup_limit, BACKUP_LIMIT_NO_BACKUP);
}

void extension_set_prefix(struct message *message, const struct prefix *prefix)
{
	struct prefix_extension extension = {prefix->family, prefix->length};

	memcpy(extension.address, prefix->address, address_size(prefix->family));
	set(message, EXTENSION_PREFIX, &extension);
}

bool extension_get_prefix(const struct message *message, struct prefix *prefix)
{
	struct prefix_extension extension;

	if (!get(message, EXTENSION_PREFIX, &extension))
		return false;
	if ((extension.family != 4 && extension.family != 6) ||
	    extension.length > 8 * address_size(extension.family))
		return false;
	*prefix = prefix_make(extension.family, extension.address, extension.length);
	return true;
}

uint64_t corridor_bits(uint16_t node)
{
	return UINT64_C(1) << mix64(node) % 64 | UINT64_C(1) << mix64(node) / 64 % 64;
}

uint64_t corridor_of(const struct route *route, uint16_t origin)
{
	uint64_t corridor = corridor_bits(origin);

	for (unsigned int at = 0; at < route->count; at++)
		corridor |= corridor_bits(route->hops[at].node);
	return corridor;
}

void extension_set_corridor(struct message *message, uint64_t corridor)
{
	set(message, EXTENSION_CORRIDOR, &(uint64_t){htobe64(corridor)});
}

uint64_t extension_get_corridor(const struct message *message)
{
	uint64_t corridor_be = UINT64_MAX;

	get(message, EXTENSION_CORRIDOR, &corridor_be);
	return be64toh(corridor_be);
}

void extension_set_volume(struct message *message, float volume_bps)
{
	uint32_t bits;

	memcpy(&bits, &volume_bps, sizeof(bits));
	bits = htobe32(bits);
	set(message, EXTENSION_VOLUME, &bits);
}

float extension_get_volume(const struct message *message)
{
	float volume_bps;
	uint32_t bits;

	if (!get(message, EXTENSION_VOLUME, &bits))
		return 0;
	bits = be32toh(bits);
	memcpy(&volume_bps, &bits, sizeof(bits));
	return isfinite(volume_bps) && volume_bps > 0 ? volume_bps : 0;
}
