/*
 * Nodes' names and locations.
 *
 * A card travels in announcement parts of its own, which have no prefixes. Every release therefore
 * floods it and repairs its loss, and an identity signs it. It is cut into pieces for the two
 * fields that only part 0 uses, because a signature takes all of a message's spare bytes.
 *
 * An instance's card never changes. It lasts for hours, so that it costs next to nothing, and so
 * that a node that has died is still known by its name.
 */
#pragma once

#include "controlplane/core/announce/rival.h"

#define CARD_LIFETIME_S UINT16_MAX

struct held_card {
	uint16_t node;
	struct card card;
	int64_t expires_us;
};

struct cards;

struct cards *cards_create(struct core_env *env, struct timer *timer,
			   struct announcements *announcements, struct rival *rival);
void cards_destroy(struct cards *self);

/* Of struct held_card, with this node's own, as of the last cards_gather(). */
const struct table *cards_table(const struct cards *self);
void cards_gather(struct cards *self);

/* Announces ours again, with a higher sequence number than a stale or withdrawn piece of it. */
void cards_supersede(struct cards *self, const struct announcement *stale);

/* Returns when to call again. */
int64_t cards_run(struct cards *self);
