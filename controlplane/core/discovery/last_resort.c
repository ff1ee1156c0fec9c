#include "controlplane/core/discovery/last_resort.h"

#include "controlplane/core/discovery/inquiry.h"
#include "controlplane/core/discovery/tails.h"
#include "controlplane/core/neighbor/backup.h"

#include <stdlib.h>

/* Both are caches. What is pushed out of one costs a search more, across the link or before it. */
#define ASKERS_MAX 256
#define QUESTS_MAX 1024

/* Longer than a source waits between two searches in vain. */
#define RETRY_WITHIN_US (40 * SEC)

#define QUEST_GAP_MIN_US (150 * MSEC)
#define QUEST_GAP_MAX_US (30 * SEC)

/* A takeover succeeds at once. Older quests leave most of the allowance for the next one. */
#define QUEST_YOUNG_US (500 * MSEC)
#define OLD_QUESTS_SHARE 0.25

struct last_resort {
	struct core_env *env;

	/* A path set that has searched without having a path. */
	struct asker {
		uint64_t name;
		uint16_t first_serial;
		int64_t asked_us;
	} askers[ASKERS_MAX];

	/* The searches for one target across one link, since the link last led to anything. */
	struct quest {
		uint64_t name;
		int64_t began_us, crossed_us, asked_us;
	} quests[QUESTS_MAX];
};

struct last_resort *last_resort_create(struct core_env *env)
{
	struct last_resort *self = xcalloc(1, sizeof(*self));

	self->env = env;
	return self;
}

void last_resort_destroy(struct last_resort *self)
{
	free(self);
}

/* A policy that iterates does not mark its retries, so they are told by the search before. */
static bool has_asked_before(struct last_resort *self, const struct inquiry *inquiry)
{
	const uint64_t name = (uint64_t)inquiry->origin << 32 | inquiry->set;
	struct asker *asker = &self->askers[mix64(name) % ASKERS_MAX];

	if (asker->name != name || self->env->now_us - asker->asked_us > RETRY_WITHIN_US)
		*asker = (struct asker){name, inquiry->serial};
	asker->asked_us = self->env->now_us;
	return inquiry->serial != asker->first_serial;
}

bool last_resort_is_due(struct last_resort *self, const struct neighbor *link,
			const struct message *message)
{
	const struct inquiry *inquiry = &message->request.inquiry;

	if ((inquiry->flags & INQUIRY_OPTIONAL) || !(inquiry->flags & INQUIRY_THOROUGH))
		return false;
	if (!inquiry_is_retry(inquiry) && !has_asked_before(self, inquiry))
		return false;
	switch (tail_get_restraint(message)) {
	case RESTRAINT_NONE:
		return true;
	case RESTRAINT_IN_USE:
		return backup_is_in_use(self->env, link);
	default:
		return false;
	}
}

/* Every source retries for a node that is simply dead, so those cross ever less often. */
static bool is_worth_asking(struct last_resort *self, const struct neighbor *link, uint16_t target,
			    enum allowance kind)
{
	const int64_t now_us = self->env->now_us;
	const uint64_t name = (uint64_t)link->hop.node << 32 | (uint64_t)target << 16 |
			      link->hop.tx_port << 8 | link->hop.rx_port;
	struct quest *quest = &self->quests[mix64(name) % QUESTS_MAX];

	if (quest->name != name || now_us - quest->asked_us > RETRY_WITHIN_US ||
	    quest->began_us < MAX(link->answered_us, link->data_us))
		*quest = (struct quest){name, now_us, LONG_AGO};
	quest->asked_us = now_us;
	if (now_us - quest->crossed_us <
	    CLAMP((now_us - quest->began_us) / 2, QUEST_GAP_MIN_US, QUEST_GAP_MAX_US))
		return false;
	if (now_us - quest->began_us > QUEST_YOUNG_US &&
	    backup_spent(self->env, link, kind) > OLD_QUESTS_SHARE)
		return false;
	quest->crossed_us = now_us;
	return true;
}

bool last_resort_pay(struct last_resort *self, struct neighbor *link, const struct message *message,
		     bool for_neighbor)
{
	const struct request *request = &message->request;
	/* Searches for others must not use up what a takeover by the neighbour itself needs. */
	const enum allowance kind =
		for_neighbor ? ALLOWANCE_SEARCHES_FOR_NEIGHBOR : ALLOWANCE_SEARCHES_BEYOND;

	if (backup_is_in_use(self->env, link))
		return true;
	return request->target_count > 0 &&
	       is_worth_asking(self, link, request->targets[0], kind) &&
	       backup_afford(self->env, link, kind, message);
}
