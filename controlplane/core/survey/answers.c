#include "controlplane/core/survey/answers.h"

#include "controlplane/core/announce/node_infos.h"
#include "controlplane/core/neighbor/backup.h"

#include <stdio.h>
#include <stdlib.h>

/* Answers: to one node, enough for all our links, and to all together. */
static const struct rate_limit asker_limit = {.per_second = 100, .burst = 128};
static const struct rate_limit all_limit = {.per_second = 400, .burst = 512};

struct lost_link {
	struct link_report report;
	int64_t expires_us;
};

struct asker {
	struct cache_entry entry;
	uint64_t survey;
	struct replay_window serials;
	struct budget budget;
};

struct answers {
	struct core_env *env;
	struct neighbors *neighbors;

	struct table lost;
	int64_t dismissed_us; /* links that were dead by then are meant to be */
	struct faults faults;
	int64_t faults_due_us;
	struct asker askers[32]; /* the latest, by node id */
	struct budget budget;
};

struct answers *answers_create(struct core_env *env, struct neighbors *neighbors)
{
	struct answers *self = xcalloc(1, sizeof(*self));

	self->env = env;
	self->neighbors = neighbors;
	self->lost = TABLE_OF(struct lost_link, report.hop, 256);
	self->dismissed_us = self->faults_due_us = LONG_AGO;
	return self;
}

void answers_destroy(struct answers *self)
{
	table_clear(&self->lost);
	free(self);
}

static bool lacks_surveys(const struct neighbor *neighbor)
{
	if (neighbor->hello_us == LONG_AGO)
		return neighbor->is_static;
	return !(neighbor->hello.capabilities & CAPABILITY_SURVEY);
}

/* A link that has never worked, or was dead when this core began, has not been lost. */
static uint8_t link_faults(const struct answers *self, const struct neighbor *neighbor)
{
	if (neighbor->link.record.state != LINK_DOWN)
		return neighbor->health.faults;
	return neighbor->link.failures > 0 && neighbor->verified &&
			       neighbor->heard_us > self->dismissed_us
		       ? LINK_FAULT_LOST
		       : 0;
}

static struct link_report report_link(const struct answers *self, const struct neighbor *neighbor)
{
	const struct hop_record *record = &neighbor->link.record;
	struct link_report report = {
		.hop = neighbor->hop,
		.state = record->state,
		.verdict = neighbor->link.findings.verdict,
		.flags = (lacks_surveys(neighbor) ? REPORT_NO_SURVEY : 0) |
			 (neighbor_is_backup(neighbor) ? REPORT_BACKUP : 0) |
			 (backup_is_spare(self->env, neighbor) ? REPORT_STANDBY : 0),
		.channel = record->channel,
		.instance = (uint32_t)neighbor->instance,
		.delay_us = record->delay_us,
		.rate_bps = (float)record->rate_bps,
		.tx_bps = neighbor->link.tx_bps,
		.most_bps = (float)neighbor->link.findings.most_bps,
		.load = record->state != LINK_DOWN ? record->utilisation : 0,
		.loss = record->loss,
		.faults = link_faults(self, neighbor),
		.configured_bps = (float)neighbor->link.findings.configured_bps,
		.usual_bps = (float)neighbor->health.usual_bps,
		.data_loss = neighbor->link.findings.data_loss,
	};

	memcpy(report.port, neighbor->port->name, sizeof(report.port));
	return report;
}

/* Drops those that have expired, and then the oldest until `room` more will fit. */
static void prune_lost(struct answers *self, unsigned int room)
{
	struct lost_link *lost, *oldest = NULL;

	TABLE_FOREACH_REVERSE(lost, &self->lost) {
		if (lost->expires_us <= self->env->now_us)
			table_remove(&self->lost, lost);
		else if (oldest == NULL || lost->expires_us < oldest->expires_us)
			oldest = lost;
	}
	if (self->lost.count + room <= self->lost.limit)
		return;
	table_remove(&self->lost, oldest);
	self->env->counters.refused[REFUSED_survey_table_full]++;
}

void answers_link_lost(struct answers *self, const struct neighbor *neighbor)
{
	struct lost_link *lost;

	prune_lost(self, 1);
	lost = table_get(&self->lost, &neighbor->hop);
	/* It is reported for as long as the node at its far end keeps its name. */
	*lost = (struct lost_link){report_link(self, neighbor),
				   self->env->now_us + NODE_INFO_LIFETIME_S * SEC};
	lost->report.state = LINK_DOWN;
	lost->report.faults &= LINK_FAULT_LOST;
	lost->report.load = lost->report.tx_bps = 0;
}

void answers_link_found(struct answers *self, const struct neighbor *neighbor)
{
	struct lost_link *lost = table_find(&self->lost, &neighbor->hop);

	if (lost != NULL)
		table_remove(&self->lost, lost);
}

void answers_dismiss_lost(struct answers *self)
{
	table_clear(&self->lost);
	self->dismissed_us = self->faults_due_us = self->env->now_us;
}

static struct link_report report_at(const struct answers *self, unsigned int index)
{
	const struct table *neighbors = neighbors_table(self->neighbors);

	if (index < neighbors->count)
		return report_link(self, neighbors->records[index]);
	return ((const struct lost_link *)self->lost.records[index - neighbors->count])->report;
}

/* The far end's port may have a new number since it was booted. */
static bool is_replaced(const struct answers *self, struct hop hop)
{
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, neighbors_table(self->neighbors))
		if (neighbor->hop.node == hop.node && neighbor->hop.tx_port == hop.tx_port &&
		    neighbor->link.record.state != LINK_DOWN)
			return true;
	return false;
}

static struct link_report link_at(const struct answers *self, unsigned int index)
{
	struct link_report link = report_at(self, index);

	if ((link.faults & LINK_FAULT_LOST) && is_replaced(self, link.hop))
		link.faults = 0;
	return link;
}

struct faults answers_faults(struct answers *self)
{
	const struct core_settings *settings = &self->env->settings;
	struct faults faults = {0};

	prune_lost(self, 0);
	for (unsigned int i = 0; i < neighbors_table(self->neighbors)->count + self->lost.count;
	     i++) {
		const struct link_report link = link_at(self, i);

		if (link.faults & LINK_FAULT_LOST)
			fault_note(&faults.of[FAULT_link_lost], link.hop.node, "");
	}
	if (settings->find_faults != NULL)
		settings->find_faults(settings->context, &faults);
	return faults;
}

/* Returns the room that they take. Finding them reads whole tables, so many askers share that. */
static size_t fill_faults(struct answers *self, struct survey_message *message)
{
	size_t used = 0;

	if (self->env->now_us >= self->faults_due_us) {
		self->faults = answers_faults(self);
		self->faults_due_us = self->env->now_us + SURVEY_GAP_US / 2;
	}
	message->faults = message->first == 0 ? self->faults : (struct faults){0};
	for (unsigned int i = 0; i < FAULT_COUNT; i++)
		if (message->faults.of[i].count > 0)
			used += FAULT_BYTES + strlen(message->faults.of[i].subject);
	return used;
}

void answer_fill(struct answers *self, struct survey_message *message)
{
	size_t used = fill_faults(self, message);

	prune_lost(self, 0);
	message->kind = SURVEY_ANSWER;
	message->source = self->env->id;
	message->total = neighbors_table(self->neighbors)->count + self->lost.count;
	message->encryption = self->env->settings.encryption;
	snprintf(message->version, sizeof(message->version), "%s", BRAID_VERSION);
	for (message->count = 0; message->first + message->count < message->total;
	     message->count++) {
		const struct link_report link = link_at(self, message->first + message->count);

		used += LINK_REPORT_BYTES + strlen(link.port);
		if (used > ANSWER_ROOM)
			break;
		message->links[message->count] = link;
	}
}

/* False while the report is not ready. The asker then asks again. */
static bool fill_part(const struct core_settings *settings, struct survey_message *message)
{
	const size_t offset = (size_t)message->first * PART_BYTES;
	const char *text = NULL;

	/* Only the first part begins a report, so that all are of the same one. */
	if (settings->recall != NULL)
		text = settings->recall(settings->context, message->survey | 1,
					offset == 0 ? &message->query : NULL);
	message->whole_size = text != NULL ? strlen(text) : 0;
	if (text == NULL || offset >= message->whole_size)
		return false;
	message->kind = HISTORY_PART;
	message->source = settings->id;
	message->part_size = MIN(message->whole_size - offset, PART_BYTES);
	memcpy(message->part, text + offset, message->part_size);
	return true;
}

/* Without clocks, only replays from an asker's latest survey are recognised. Budgets bound the
 * rest.
 */
void answer_question(struct answers *self, struct survey_message *message)
{
	struct core_env *env = self->env;
	struct asker *asker =
		cache_get(CACHE_OF(self->askers), message->source, env->now_us, NEVER, NULL);

	if (asker->entry.is_new || asker->survey != message->survey) {
		asker->survey = message->survey;
		asker->serials = replay_window_after(message->serial);
	} else if (!replay_accept(&asker->serials, message->serial, false)) {
		env_refuse(env, REFUSED_survey_stale);
		return;
	}
	if (!budget_take(&asker->budget, env->now_us, 1, asker_limit) ||
	    !budget_take(&self->budget, env->now_us, 1, all_limit)) {
		env->counters.refused[REFUSED_survey_rate]++;
		return;
	}
	message->route = route_reverse(&message->route, message->source, message->route.count);
	if (message->kind == SURVEY_QUESTION)
		answer_fill(self, message);
	else if (!fill_part(&env->settings, message))
		return;
	survey_message_send(env, self->neighbors, message);
}
