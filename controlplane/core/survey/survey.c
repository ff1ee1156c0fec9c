#include "controlplane/core/survey/survey.h"

#include "controlplane/core/survey/fetch.h"

#include <stdlib.h>

struct survey {
	struct survey_context with;
	struct local_tables known;
	struct timer *timer;

	struct crawl *crawl; /* NULL between surveys */
	struct mesh_graph *graph;
	int64_t next_us;
	struct fetch *fetches[8];
};

struct survey *survey_create(struct survey_context with, struct local_tables known,
			     struct timer *timer)
{
	return NEW(struct survey, with, known, timer, .next_us = LONG_AGO);
}

void survey_destroy(struct survey *self)
{
	for (size_t i = 0; i < ARRAY_SIZE(self->fetches); i++)
		fetch_destroy(self->fetches[i]);
	crawl_destroy(self->crawl);
	graph_free(self->graph);
	free(self);
}

static void note_prefix(struct mesh_graph *graph, uint16_t node, const struct prefix *prefix)
{
	if (graph_add_node(graph, node) != NULL)
		graph_add_prefix(graph, node, prefix);
}

static struct mesh_graph *graph_from_local_tables(const struct survey *self)
{
	const struct core_env *env = self->with.env;
	struct mesh_graph *graph = graph_create(env->id, env->now_us);
	const struct mesh_prefix *entry;
	const struct conflict *conflict;
	const struct held_info *held;
	struct graph_node *node;

	graph_add_node(graph, env->id);
	TABLE_FOREACH(entry, self->known.prefixes) {
		if (entry->own)
			note_prefix(graph, env->id, &entry->prefix);
		for (unsigned int i = 0; i < entry->count; i++)
			note_prefix(graph, entry->nodes[i], &entry->prefix);
	}
	TABLE_FOREACH(held, self->known.infos)
		if ((node = graph_add_node(graph, held->node)) != NULL)
			node->info = held->info;
	TABLE_FOREACH(conflict, self->known.conflicts)
		if (conflict->key.kind == CONFLICT_DUPLICATE_ID &&
		    (node = graph_add_node(graph, conflict->key.node)) != NULL)
			node->duplicate = true;
	return graph;
}

/* Two boxes have one id if their neighbours hear different instances of it. */
static void judge_far_end(struct mesh_graph *graph, const struct link_report *link)
{
	struct graph_node *node = graph_node(graph, link->hop.node);

	if (link->state == LINK_DOWN)
		return;
	node->state = MAX(node->state, NODE_SILENT);
	/* A held link may lead to a port that a reload has closed, and so to the former core. */
	if (link->instance == 0 || link->state != LINK_UP || (link->flags & REPORT_STANDBY))
		return;
	node->duplicate |= node->instance != 0 && node->instance != link->instance;
	node->instance = link->instance;
}

static void conclude(struct survey *self)
{
	struct mesh_graph *graph = self->graph;
	const struct graph_link *link;
	struct graph_node *node;
	double gap_us = SURVEY_GAP_US;

	TABLE_FOREACH(link, &graph->links) {
		judge_far_end(graph, &link->report);
		gap_us = MAX(gap_us, 8.0 * (double)link->bytes * SEC /
					     (SURVEY_SHARE * link->report.rate_bps));
	}
	TABLE_FOREACH(node, &graph->nodes)
		if (trust_is_revoked(self->with.env->settings.trust, be16toh(node->id_be)))
			node->state = NODE_REVOKED;
	graph->ended_us = self->with.env->now_us;
	self->next_us = graph->began_us + (int64_t)MIN(gap_us, SURVEY_GAP_MAX_US);
	crawl_destroy(self->crawl);
	self->crawl = NULL;
}

/* If the rate limit puts the next survey far off, this returns the last one. */
const struct mesh_graph *survey_want(struct survey *self, int64_t asked_us)
{
	const int64_t now_us = self->with.env->now_us;

	if (self->crawl != NULL)
		return NULL;
	if (self->graph != NULL &&
	    (self->graph->ended_us >= asked_us || self->next_us > asked_us + SURVEY_GAP_US))
		return self->graph;
	if (now_us < self->next_us)
		return NULL;
	graph_free(self->graph);
	self->graph = graph_from_local_tables(self);
	self->crawl = crawl_create(self->with, self->graph);
	timer_arm(self->timer, now_us);
	return NULL;
}

/* The request's own place, or else a free one, or NULL. It ends those whose askers have left. */
static struct fetch **place_of_fetch(struct survey *self, uint64_t ticket)
{
	struct fetch **spare = NULL;

	for (struct fetch **at = self->fetches; at < self->fetches + ARRAY_SIZE(self->fetches);
	     at++) {
		if (*at != NULL && (*at)->request.ticket == ticket)
			return at;
		if (*at != NULL && self->with.env->now_us - (*at)->polled_us > SEC) {
			fetch_destroy(*at);
			*at = NULL;
		}
		if (*at == NULL)
			spare = at;
	}
	return spare;
}

const char *survey_fetch(struct survey *self, const struct history_request *request,
			 const char **why)
{
	struct core_env *env = self->with.env;
	struct fetch **place = place_of_fetch(self, request->ticket);
	const struct mesh_graph *graph;

	*why = NULL;
	if (env->now_us - request->asked_us > FETCH_LONGEST_US) {
		*why = "is too slow to send so much: ask for less, with --since or --to";
		return NULL;
	}
	if (place != NULL && *place == NULL &&
	    (graph = survey_want(self, request->asked_us)) != NULL &&
	    (*why = fetch_obstacle(graph, request->node)) == NULL)
		*place = fetch_create(env, request, graph_node(graph, request->node));
	if (place == NULL || *place == NULL)
		return NULL;
	(*place)->polled_us = env->now_us;
	if (env->now_us - (*place)->heard_us > FETCH_QUIET_US)
		*why = "does not send its history: the way there has failed, or its disk has";
	return fetch_run(*place, env, self->with.neighbors);
}

static void take_part(struct survey *self, const struct survey_message *part)
{
	struct core_env *env = self->with.env;

	for (size_t i = 0; i < ARRAY_SIZE(self->fetches); i++) {
		if (self->fetches[i] == NULL || !fetch_take(self->fetches[i], env->now_us, part))
			continue;
		fetch_run(self->fetches[i], env, self->with.neighbors);
		return;
	}
	env->counters.refused[REFUSED_survey_stale]++;
}

void survey_input(struct survey *self, const struct msg_frame *frame)
{
	struct core_env *env = self->with.env;
	struct survey_message message;
	const size_t bytes = survey_message_verify(env, frame, &message);

	if (bytes == 0)
		return;
	if (message.kind == SURVEY_QUESTION || message.kind == HISTORY_QUESTION) {
		answer_question(self->with.answers, &message);
	} else if (message.kind == HISTORY_PART) {
		take_part(self, &message);
	} else if (self->crawl != NULL) {
		crawl_take_answer(self->crawl, &message, bytes);
		timer_arm(self->timer, env->now_us);
	} else {
		env->counters.refused[REFUSED_survey_stale]++;
	}
}

void survey_overhear_reply(struct survey *self, const struct probe *reply)
{
	if (self->crawl == NULL)
		return;
	crawl_take_reply(self->crawl, reply);
	timer_arm(self->timer, self->with.env->now_us);
}

int64_t survey_run(struct survey *self)
{
	int64_t due_us;

	if (self->crawl == NULL)
		return NEVER;
	due_us = crawl_run(self->crawl);
	if (due_us == NEVER)
		conclude(self);
	return due_us;
}
