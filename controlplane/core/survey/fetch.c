#include "controlplane/core/survey/fetch.h"

#include <stdlib.h>

/* It bounds the queue that a fetch can cause. */
#define PARTS_AWAITED_MAX 16

/* A little under what a node answers, so that a survey gets its answer meanwhile. */
static const struct rate_limit question_limit = {.per_second = 80, .burst = 96};

#define FIRST_RELEASE_WITH_HISTORY "0.3"

const char *fetch_obstacle(const struct mesh_graph *graph, uint16_t id)
{
	const struct graph_node *node = graph_node(graph, id);
	const struct graph_link *link = NULL;

	if (node == NULL)
		return "is not known in this mesh";
	if (node->state == NODE_REVOKED)
		return "is revoked";
	if (node->state == NODE_ANSWERED)
		return strverscmp(node->version, FIRST_RELEASE_WITH_HISTORY) < 0
			       ? "runs a release that keeps no history: upgrade it"
			       : NULL;
	if (node->state == NODE_UNREACHABLE)
		return "is unreachable: the history of its neighbours shows when it was lost";
	while ((link = graph_next_link_to(graph, id, link)) != NULL) {
		if (link->report.flags & REPORT_NO_SURVEY)
			return "runs a release that keeps no history: upgrade it";
		if (link->report.flags & REPORT_STANDBY)
			return "does not answer, and a backup link to it that stands by is not "
			       "woken "
			       "for this";
	}
	return "does not answer: its control plane is down, or its release keeps no history";
}

struct fetch *fetch_create(struct core_env *env, const struct history_request *request,
			   const struct graph_node *node)
{
	struct fetch *self =
		NEW(struct fetch, *request, node->route, env_nonce(env),
		    .retry_us = 2 * node->round_trip_us + FETCH_RETRY_US, .heard_us = env->now_us);

	for (unsigned int i = 0; i < PARTS_MAX; i++)
		self->asked_us[i] = LONG_AGO;
	return self;
}

void fetch_destroy(struct fetch *self)
{
	if (self != NULL)
		free(self->text);
	free(self);
}

bool fetch_take(struct fetch *self, int64_t now_us, const struct survey_message *part)
{
	const size_t offset = (size_t)part->first * PART_BYTES;

	if (part->survey != self->nonce || part->source != self->request.node ||
	    part->whole_size > PARTS_MAX * PART_BYTES || offset >= part->whole_size ||
	    part->part_size != MIN(part->whole_size - offset, PART_BYTES) ||
	    self->asked_us[part->first] == NEVER ||
	    (self->text != NULL && part->whole_size != self->size))
		return false;
	if (self->text == NULL)
		self->text = xcalloc(part->whole_size + 1, 1);
	self->size = part->whole_size;
	memcpy(self->text + offset, part->part, part->part_size);
	self->asked_us[part->first] = NEVER;
	self->heard_us = now_us;
	while (self->missing < PARTS_MAX && self->asked_us[self->missing] == NEVER)
		self->missing++;
	return true;
}

const char *fetch_run(struct fetch *self, struct core_env *env, const struct neighbors *neighbors)
{
	const unsigned int count = self->text != NULL ? howmany(self->size, PART_BYTES) : 1;
	unsigned int awaited = 0;

	for (unsigned int i = self->missing; i < count && awaited < PARTS_AWAITED_MAX; i++) {
		awaited += self->asked_us[i] != NEVER;
		/* While parts arrive, those behind them may only be waiting on a slow link. */
		if (self->asked_us[i] != LONG_AGO &&
		    MAX(self->asked_us[i], self->heard_us) + self->retry_us > env->now_us)
			continue;
		if (!budget_take(&self->budget, env->now_us, 1, question_limit))
			break;
		self->asked_us[i] = env->now_us;
		survey_message_send(env, neighbors,
				    &(struct survey_message){env->id, self->route, HISTORY_QUESTION,
							     self->nonce, ++self->serial, i,
							     .query = self->request.query});
	}
	return self->missing == count ? self->text : NULL;
}
