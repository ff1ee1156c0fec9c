#include "controlplane/core/announce/offer.h"

/* Another node that announces the prefix with none of the flags, and that we would use. Or 0. */
static uint16_t find_gateway(const struct other_gateways *others, const struct prefix *prefix,
			     uint8_t without)
{
	const struct held_announcement *held;
	struct message message;

	TABLE_FOREACH(held, announcements_table(others->announcements)) {
		const uint16_t node = held->key.origin;

		if (node == others->env->id || (held->flags & without) ||
		    unreachable_since_us(others->unreachable, node) != NEVER ||
		    !accept_list_allows(others->env->settings.accept, prefix, node) ||
		    !announcement_read(others->announcements, held, &message))
			continue;
		for (unsigned int i = 0; i < message.announcement.count; i++)
			if (memcmp(&message.announcement.prefixes[i], prefix, sizeof(*prefix)) == 0)
				return node;
	}
	return 0;
}

/*
 * When every gateway's check fails, the likely cause is the host that they all ping, and a
 * withdrawal would only break connections. Checks do not fail or recover at the same instant, so a
 * gateway gives way only to one that is not in doubt itself, and returns only if none is left.
 *
 * The gateways settle this among themselves, because released nodes would ignore the flag.
 */
bool offer_is_announced(const struct offer *offer, bool was_announced,
			const struct other_gateways *others, uint16_t *stand_in)
{
	uint16_t other;

	if (offer->health == HEALTH_UNKNOWN)
		return was_announced;
	if (offer->health != HEALTH_FAILED)
		return true;
	if (!offer->last_resort)
		return false;
	other = find_gateway(others, &offer->prefix, was_announced ? ANNOUNCEMENT_DOUBTED : 0);
	if (other == 0)
		return was_announced || others->all_heard;
	*stand_in = other;
	return false;
}
