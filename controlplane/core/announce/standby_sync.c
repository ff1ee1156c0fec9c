#include "controlplane/core/announce/standby_sync.h"

#include "controlplane/core/neighbor/backup.h"

#include <stdlib.h>

#define ROUND_BYTES_PER_SECOND 12

/* A lifetime is lengthened by this many rounds, so that the loss of one does no harm. */
#define ROUNDS_COVERED 2

struct synced_link {
	struct neighbor_key key;
	uint64_t told;    /* announcements_news() when it was last sent any */
	int64_t round_us; /* the time between the last round and the next; 0 before the first */
	int64_t agreed_us, round_due_us;
};

struct standby_sync {
	struct core_env *env;
	struct neighbors *neighbors;
	struct announcements *announcements;

	struct table links;
};

struct standby_sync *standby_sync_create(struct core_env *env, struct neighbors *neighbors,
					 struct announcements *announcements)
{
	return NEW(struct standby_sync, env, neighbors, announcements,
		   TABLE_OF(struct synced_link, key, NEIGHBORS_MAX));
}

void standby_sync_destroy(struct standby_sync *self)
{
	table_clear(&self->links);
	free(self);
}

void standby_sync_forget_link(struct standby_sync *self, const struct neighbor *link)
{
	struct synced_link *synced = table_find(&self->links, &link->key);

	if (synced != NULL)
		table_remove(&self->links, synced);
}

static bool is_for(const struct held_announcement *held, const struct neighbor *link)
{
	return held->from != link->hop.node && !(held->flags & ANNOUNCEMENT_CREDENTIAL);
}

/*
 * Only one that we have seen refreshed is lengthened. A dead node's could otherwise go round a loop
 * of backup links for ever.
 */
static void add(struct standby_sync *self, struct outgoing *frame, const struct synced_link *synced,
		const struct held_announcement *held)
{
	struct message message;

	announcement_unpack(self->announcements, held, &message);
	if (held->first_refresh != 0 && !(held->flags & ANNOUNCEMENT_WITHDRAWN))
		message.announcement.lifetime_s = MIN(
			message.announcement.lifetime_s + ROUNDS_COVERED * synced->round_us / SEC,
			UINT16_MAX);
	frame_add(self->env, frame, &message);
}

static void send_round(struct standby_sync *self, const struct neighbor *link,
		       struct synced_link *synced)
{
	const struct table *table = announcements_table(self->announcements);
	const struct held_announcement *held;
	struct outgoing frame;
	size_t bytes = 0;

	TABLE_FOREACH(held, table)
		bytes += is_for(held, link) ? held->size : 0;
	synced->round_us = CLAMP((int64_t)(backup_cost_bytes(bytes) * SEC / ROUND_BYTES_PER_SECOND),
				 STANDBY_ROUND_MIN_US, UINT16_MAX * SEC / (ROUNDS_COVERED + 1));
	synced->round_due_us = self->env->now_us + synced->round_us;
	synced->told = announcements_news(self->announcements);
	frame_begin(&frame, link->port, link->mac);
	TABLE_FOREACH(held, table)
		if (is_for(held, link))
			add(self, &frame, synced, held);
	frame_send(self->env, &frame);
}

static void send_news(struct standby_sync *self, struct neighbor *link, struct synced_link *synced)
{
	/* A new announcement would then expire before the round, unless it is sent lengthened. */
	const bool round_is_far = synced->round_due_us - self->env->now_us > STANDBY_FIRST_ROUND_US;
	const struct held_announcement *held;
	struct outgoing frame;
	size_t bytes = 0;

	frame_begin(&frame, link->port, link->mac);
	TABLE_FOREACH(held, announcements_table(self->announcements)) {
		if (MAX(held->news, round_is_far ? held->first_refresh : 0) <= synced->told ||
		    !is_for(held, link))
			continue;
		add(self, &frame, synced, held);
		bytes += held->size;
	}
	frame_send(self->env, &frame);
	backup_pay(self->env, link, ALLOWANCE_NEWS, bytes);
	synced->told = announcements_news(self->announcements);
}

static void note_agreement(struct synced_link *synced, int64_t time_us)
{
	synced->agreed_us = time_us;
	synced->round_us = 0;
	synced->round_due_us = time_us + STANDBY_FIRST_ROUND_US;
}

static void serve(struct standby_sync *self, struct neighbor *link)
{
	struct synced_link *synced = table_get(&self->links, &link->key);
	const uint64_t latest = announcements_news(self->announcements);
	const bool stands_by = backup_stands_by(self->env, link);

	if (!stands_by || synced->agreed_us == 0) {
		synced->told = latest;
		note_agreement(synced, self->env->now_us);
	}
	if (!stands_by || !link->verified || link->link.record.state == LINK_DOWN)
		return;
	if (link->digest_mismatches == 0 && link->hello_us > synced->agreed_us)
		note_agreement(synced, link->hello_us);
	if (self->env->now_us >= synced->round_due_us)
		send_round(self, link, synced);
	else if (synced->told < latest && backup_spent(self->env, link, ALLOWANCE_NEWS) < 1)
		send_news(self, link, synced);
}

int64_t standby_sync_run(struct standby_sync *self)
{
	struct neighbor *link;

	TABLE_FOREACH(link, neighbors_table(self->neighbors))
		if (neighbor_is_backup(link))
			serve(self, link);
	return self->links.count > 0 ? self->env->now_us + SWEEP_US : NEVER;
}
