#include "controlplane/core/discovery/tails.h"

#include <math.h>

enum tail_kind {
	TAIL_PREFIX = 1,
	TAIL_VOLUME = 2,
};

struct prefix_tail {
	uint8_t family, length;
	uint8_t address[16];
};

static void set(struct message *message, enum tail_kind kind, const void *value, size_t size)
{
	message->extension[0] = kind;
	memcpy(&message->extension[1], value, size);
	message->extension_size = 1 + size;
}

static bool get(const struct message *message, enum tail_kind kind, void *value, size_t size)
{
	if (message->extension_size < 1 + size || message->extension[0] != kind)
		return false;
	memcpy(value, &message->extension[1], size);
	return true;
}

void tail_set_prefix(struct message *message, const struct prefix *prefix)
{
	struct prefix_tail tail = {prefix->family, prefix->length};

	memcpy(tail.address, prefix->address, address_size(prefix->family));
	set(message, TAIL_PREFIX, &tail, sizeof(tail));
}

bool tail_get_prefix(const struct message *message, struct prefix *prefix)
{
	struct prefix_tail tail;

	if (!get(message, TAIL_PREFIX, &tail, sizeof(tail)))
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
	set(message, TAIL_VOLUME, &bits, sizeof(bits));
}

float tail_get_volume(const struct message *message)
{
	float volume_bps;
	uint32_t bits;

	if (!get(message, TAIL_VOLUME, &bits, sizeof(bits)))
		return 0;
	bits = be32toh(bits);
	memcpy(&volume_bps, &bits, sizeof(bits));
	return isfinite(volume_bps) && volume_bps > 0 ? volume_bps : 0;
}
