#include "controlplane/core/announce/bulletins.h"

#include "controlplane/core/neighbor/backup.h"

#include <stdlib.h>

#define RUN_US SEC

/* By then all have been refreshed, and so are new to the far end, where none has yet expired. */
#define FIRST_ROUND_US (330 * SEC)

#define ROUND_MIN_US (600 * SEC)
#define ROUND_BYTES_PER_SECOND 12

/* A lifetime is lengthened by this many rounds, so that the loss of one does no harm. */
#define ROUNDS_COVERED 2
#define ROUND_MAX_US (UINT16_MAX * SEC / (ROUNDS_COVERED + 1))

struct reader {
	struct neighbor_key key;
	uint64_t told;    /* the number of the latest news that it has had */
	int64_t round_us; /* the time between the last round and the next; 0 before the first */
	int64_t agreed_us, round_due_us;
};

struct bulletins {
	struct core_env *env;
	struct neighbors *neighbors;
	struct announcements *announcements;

	struct table readers;
};

struct bulletins *bulletins_create(struct core_env *env, struct neighbors *neighbors,
				   struct announcements *announcements)
{
	struct bulletins *self = xcalloc(1, sizeof(*self));

	*self = (struct bulletins){env, neighbors, announcements,
				   TABLE_OF(struct reader, key, NEIGHBORS_MAX)};
	return self;
}

void bulletins_destroy(struct bulletins *self)
{
	table_clear(&self->readers);
	free(self);
}

void bulletins_forget_link(struct bulletins *self, const struct neighbor *link)
{
	struct reader *reader = table_find(&self->readers, &link->key);

	if (reader != NULL)
		table_remove(&self->readers, reader);
}

static bool is_for(const struct held_announcement *held, const struct neighbor *link)
{
	return held->from != link->hop.node && !(held->flags & ANNOUNCEMENT_PARCEL);
}

/*
 * Only one that we have seen refreshed is lengthened. A dead node's could otherwise go round a loop
 * of backup links for ever.
 */
static void add(struct bulletins *self, struct outgoing *frame, const struct reader *reader,
		const struct held_announcement *held)
{
	struct message message;

	announcement_unpack(self->announcements, held, &message);
	if (held->first_refresh != 0 && !(held->flags & ANNOUNCEMENT_WITHDRAWN))
		message.announcement.lifetime_s = MIN(
			message.announcement.lifetime_s + ROUNDS_COVERED * reader->round_us / SEC,
			UINT16_MAX);
	frame_add(self->env, frame, &message);
}

static void send_round(struct bulletins *self, const struct neighbor *link, struct reader *reader)
{
	const struct table *table = announcements_table(self->announcements);
	const struct held_announcement *held;
	struct outgoing frame;
	size_t bytes = 0;

	TABLE_FOREACH(held, table)
		bytes += is_for(held, link) ? held->size : 0;
	reader->round_us = CLAMP((int64_t)(backup_cost_bytes(bytes) * SEC / ROUND_BYTES_PER_SECOND),
				 ROUND_MIN_US, ROUND_MAX_US);
	reader->round_due_us = self->env->now_us + reader->round_us;
	reader->told = announcements_news(self->announcements);
	frame_begin(&frame, link->port, link->mac);
	TABLE_FOREACH(held, table)
		if (is_for(held, link))
			add(self, &frame, reader, held);
	frame_send(self->env, &frame);
}

static void send_news(struct bulletins *self, struct neighbor *link, struct reader *reader)
{
	/* A new announcement would then expire before the round, unless it is sent lengthened. */
	const bool round_is_far = reader->round_due_us - self->env->now_us > FIRST_ROUND_US;
	const struct held_announcement *held;
	struct outgoing frame;
	size_t bytes = 0;

	frame_begin(&frame, link->port, link->mac);
	TABLE_FOREACH(held, announcements_table(self->announcements)) {
		if (MAX(held->news, round_is_far ? held->first_refresh : 0) <= reader->told ||
		    !is_for(held, link))
			continue;
		add(self, &frame, reader, held);
		bytes += held->size;
	}
	frame_send(self->env, &frame);
	backup_pay(self->env, link, ALLOWANCE_NEWS, bytes);
	reader->told = announcements_news(self->announcements);
}

static void note_agreement(struct reader *reader, int64_t time_us)
{
	reader->agreed_us = time_us;
	reader->round_us = 0;
	reader->round_due_us = time_us + FIRST_ROUND_US;
}

static void serve(struct bulletins *self, struct neighbor *link)
{
	struct reader *reader = table_get(&self->readers, &link->key);
	const uint64_t latest = announcements_news(self->announcements);
	const bool stands_by = backup_stands_by(self->env, link);

	if (!stands_by || reader->agreed_us == 0) {
		reader->told = latest;
		note_agreement(reader, self->env->now_us);
	}
	if (!stands_by || !link->verified || link->link.record.state == LINK_DOWN)
		return;
	if (link->digest_mismatches == 0 && link->hello_us > reader->agreed_us)
		note_agreement(reader, link->hello_us);
	if (self->env->now_us >= reader->round_due_us)
		send_round(self, link, reader);
	else if (reader->told < latest && backup_spent(self->env, link, ALLOWANCE_NEWS) < 1)
		send_news(self, link, reader);
}

int64_t bulletins_run(struct bulletins *self)
{
	struct neighbor *link;

	TABLE_FOREACH(link, neighbors_table(self->neighbors))
		if (link->backup)
			serve(self, link);
	return self->readers.count > 0 ? self->env->now_us + RUN_US : NEVER;
}
