#include "controlplane/core/announce/offer.h"

/* Whether it is another node's announcement of the prefix, which we would use. */
static bool announces(const struct other_gateways *others, const struct held_announcement *held,
		      const struct prefix *prefix)
{
	struct message message;

	if (held->key.origin == others->env->id ||
	    !accept_list_allows(others->env->settings.accept, prefix, held->key.origin) ||
	    !announcement_read(others->announcements, held, &message))
		return false;
	for (unsigned int i = 0; i < message.announcement.count; i++)
		if (memcmp(&message.announcement.prefixes[i], prefix, sizeof(*prefix)) == 0)
			return true;
	return false;
}

/* Another node that announces the prefix with none of the flags, and can be reached. Or 0. */
static uint16_t find_gateway(const struct other_gateways *others, const struct prefix *prefix,
			     uint8_t without)
{
	const struct held_announcement *held;

	TABLE_FOREACH(held, announcements_table(others->announcements))
		if (!(held->flags & without) &&
		    unreachable_since_us(others->unreachable, held->key.origin) == NEVER &&
		    announces(others, held, prefix))
			return held->key.origin;
	return 0;
}

/*
 * Released nodes would use a backup as any other gateway, so it is announced only while the rest
 * are lost or failing. It then stays until one is reachable and passes its check.
 */
static bool backup_is_needed(const struct offer *offer, bool was_announced,
			     const struct other_gateways *others)
{
	const struct held_announcement *held;
	bool may_work = false, proven = false;

	TABLE_FOREACH(held, announcements_table(others->announcements)) {
		enum reach reach;

		if ((held->flags & ANNOUNCEMENT_BACKUP) || !announces(others, held, &offer->prefix))
			continue;
		reach = others->watch(others->context, held->key.origin);
		may_work |= reach != REACH_LOST && !(held->flags & ANNOUNCEMENT_FAILING);
		proven |= reach == REACH_GOOD && !(held->flags & ANNOUNCEMENT_DOUBTED);
	}
	return was_announced ? !proven : !may_work && others->all_heard;
}

/*
 * When every gateway's check fails, the likely cause is the host that they all ping, and a
 * withdrawal would only break connections. Checks do not fail or recover at the same instant, so a
 * gateway gives way only to one that is not in doubt itself, and returns only if none is left.
 *
 * The gateways settle this among themselves, because released nodes would ignore the flag.
 */
bool offer_is_announced(const struct offer *offer, bool was_announced,
			const struct other_gateways *others, uint16_t *other_gateway)
{
	uint16_t other;

	if (offer->backup && !backup_is_needed(offer, was_announced, others))
		return false;
	if (offer->health == HEALTH_UNKNOWN)
		return was_announced;
	if (offer->health != HEALTH_FAILED)
		return true;
	if (!offer->last_resort)
		return false;
	other = find_gateway(others, &offer->prefix, was_announced ? ANNOUNCEMENT_DOUBTED : 0);
	if (other == 0)
		return was_announced || others->all_heard;
	*other_gateway = other;
	return false;
}
