/* This node's own announcement: its prefixes, sequence number and refreshes. */
#pragma once

#include "controlplane/core/announce/announcements.h"
#include "controlplane/core/announce/duplicate_id.h"
#include "controlplane/core/announce/offer.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/ports.h"

/* Why a redistributed prefix is not announced. */
enum withheld {
	WITHHELD_NOT,
	WITHHELD_NO_ROOM,
	WITHHELD_NOT_CERTIFIED,
};

/*
 * An offer keeps its part whether or not it is announced, and through reloads. Parts travel
 * separately, so a prefix that moved from one to another could for a while be in neither.
 */
struct offer_slot {
	struct offer offer;
	uint8_t part;
	bool announced;
	bool doubted;
	bool as_last_resort;
	enum withheld withheld;
};

struct origin;

struct origin *origin_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct announcements *announcements, struct duplicate_id *duplicate);
void origin_destroy(struct origin *self);
void origin_take_over(struct origin *self, struct origin *earlier);

/*
 * Replaces the offers, or updates their health. Of two for one prefix, the first counts.
 * origin_review() then decides on them.
 */
void origin_set_offers(struct origin *self, const struct offer *offers, unsigned int count);

/* The data plane holds this prefix as our own, so an earlier run was announcing it. */
void origin_adopt(struct origin *self, const struct prefix *prefix);

/* Announces what has changed. Returns the gateway for whose sake a prefix is withdrawn, or 0. */
uint16_t origin_review(struct origin *self, const struct other_gateways *others);

/* Of struct offer_slot. */
const struct table *origin_slots(const struct origin *self);

/* Floods the prefixes under the next sequence number. */
void origin_announce(struct origin *self);

/* Announces again with a higher sequence number than a stale or withdrawn copy of ours. */
void origin_supersede(struct origin *self, const struct announcement *stale);

void origin_run(struct origin *self);
int64_t origin_due_us(const struct origin *self);
