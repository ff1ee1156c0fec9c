#include "controlplane/core/discovery/tails.h"

#include <math.h>

enum tail_kind {
	TAIL_PREFIX = 1,
	TAIL_VOLUME = 2,
	TAIL_RESTRAINT = 3,
	TAIL_KINDS
};

struct prefix_tail {
	uint8_t family, length;
	uint8_t address[16];
};

static const size_t sizes[TAIL_KINDS] = {
	[TAIL_PREFIX] = sizeof(struct prefix_tail),
	[TAIL_VOLUME] = sizeof(uint32_t),
	[TAIL_RESTRAINT] = sizeof(uint8_t),
};

static void set(struct message *message, enum tail_kind kind, const void *value)
{
	message->extension[message->extension_size++] = kind;
	memcpy(&message->extension[message->extension_size], value, sizes[kind]);
	message->extension_size += sizes[kind];
}

/* A tail of an unknown kind hides those after it. */
static bool get(const struct message *message, enum tail_kind kind, void *value)
{
	size_t at = 0;

	while (at + 1 + sizes[kind] <= message->extension_size) {
		const uint8_t found = message->extension[at++];

		if (found == kind) {
			memcpy(value, &message->extension[at], sizes[kind]);
			return true;
		}
		if (found == 0 || found >= TAIL_KINDS)
			break;
		at += sizes[found];
	}
	return false;
}

void tail_set_restraint(struct message *message, enum restraint restraint)
{
	if (restraint != RESTRAINT_NONE)
		set(message, TAIL_RESTRAINT, &(uint8_t){restraint});
}

enum restraint tail_get_restraint(const struct message *message)
{
	uint8_t restraint = RESTRAINT_NONE;

	get(message, TAIL_RESTRAINT, &restraint);
	return MIN(restraint, RESTRAINT_ALL);
}

void tail_set_prefix(struct message *message, const struct prefix *prefix)
{
	struct prefix_tail tail = {prefix->family, prefix->length};

	memcpy(tail.address, prefix->address, address_size(prefix->family));
	set(message, TAIL_PREFIX, &tail);
}

bool tail_get_prefix(const struct message *message, struct prefix *prefix)
{
	struct prefix_tail tail;

	if (!get(message, TAIL_PREFIX, &tail))
		return false;
	if ((tail.family != 4 && tail.family != 6) || tail.length > 8 * address_size(tail.family))
		return false;
	*prefix = prefix_make(tail.family, tail.address, tail.length);
	return true;
}

void tail_set_volume(struct message *message, float volume_bps)
{
	uint32_t bits;

	memcpy(&bits, &volume_bps, sizeof(bits));
	bits = htobe32(bits);
	set(message, TAIL_VOLUME, &bits);
}

float tail_get_volume(const struct message *message)
{
	float volume_bps;
	uint32_t bits;

	if (!get(message, TAIL_VOLUME, &bits))
		return 0;
	bits = be32toh(bits);
	memcpy(&volume_bps, &bits, sizeof(bits));
	return isfinite(volume_bps) && volume_bps > 0 ? volume_bps : 0;
}
