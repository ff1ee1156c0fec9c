#include "controlplane/core/survey/crawl.h"

#include "controlplane/core/identity/trust.h"

#include <math.h>
#include <stdlib.h>

#define LOSS_COST_HOPS 30
#define HELD_COST_HOPS 10

/* Questions that await their answers. It bounds the queue that a survey can cause. */
#define QUESTIONS_AWAITED_MAX 64
#define QUESTION_TRIES_MAX 16
#define TRIES_IN_DOUBT 3
#define SURVEY_SEARCHES_MAX 256

/* A route's cost is in hops. Each question that a link has carried adds this. */
#define COST_OF_QUESTION 2

struct costed_route {
	struct route route;
	double cost;
	int64_t round_trip_us;
};

/* How far the crawl has come with one node. */
struct progress {
	uint16_t node;
	bool has_link; /* that a question may take */
	bool has_path; /* that is known to reach it */
	bool never_answers, sought, complete;
	struct costed_route path;

	uint16_t first; /* the link to ask from */
	unsigned int tries;
	uint32_t serial; /* of the last question */
	int64_t asked_us, due_us;
};

struct crawl {
	struct survey_context with;
	struct mesh_graph *graph;
	struct table nodes;
	uint64_t nonce;
	uint32_t serial;
	bool has_searched;
	int64_t learnt_us, longest_round_trip_us;
};

static struct progress *progress_of(struct crawl *self, uint16_t node)
{
	struct progress *progress =
		graph_add_node(self->graph, node) != NULL ? table_get(&self->nodes, &node) : NULL;

	self->with.env->counters.refused[REFUSED_survey_table_full] += progress == NULL;
	return progress;
}

static bool may_cross(const struct link_report *link)
{
	return link->state != LINK_DOWN && !(link->flags & REPORT_STANDBY);
}

/* Extends the path to the link's near end across it. False if that is not a route. */
static bool path_across(const struct crawl *self, const struct graph_link *link,
			struct costed_route *path)
{
	const struct progress *near = table_find(&self->nodes, &(uint16_t){graph_link_from(link)});
	const struct link_report *report = &link->report;

	if (near == NULL || !near->has_path || !may_cross(report) ||
	    near->path.route.count == ROUTE_MAX_HOPS || report->hop.node == self->with.env->id ||
	    route_visits(&near->path.route, report->hop.node))
		return false;
	*path = near->path;
	path->route.hops[path->route.count++] = report->hop;
	path->cost +=
		1 + LOSS_COST_HOPS * report->loss + (report->state == LINK_HELD) * HELD_COST_HOPS;
	path->round_trip_us += 2 * (int64_t)report->delay_us +
			       (int64_t)(8.0 * FRAME_FILL * SEC / report->rate_bps);
	return true;
}

static void note_link(struct crawl *self, uint16_t from, const struct link_report *report,
		      bool second_hand)
{
	struct progress *far = progress_of(self, report->hop.node);
	struct graph_link *link = graph_add_link(self->graph, from, report->hop);
	struct costed_route path;

	if (far == NULL || link == NULL) {
		self->with.env->counters.refused[REFUSED_survey_table_full] += far != NULL;
		return;
	}
	if (link->report.hop.node != 0 && second_hand)
		return;
	link->report = *report;
	link->second_hand = second_hand;
	self->learnt_us = self->with.env->now_us;
	if (!path_across(self, link, &path))
		return;
	far->has_link = true;
	far->never_answers |= report->flags & REPORT_NO_SURVEY;
	if (far->has_path && path.cost < far->path.cost)
		far->path = path;
}

static void note_answer(struct crawl *self, struct progress *progress,
			const struct survey_message *answer)
{
	struct graph_node *node = graph_node(self->graph, progress->node);

	node->state = NODE_ANSWERED;
	node->encryption = answer->encryption;
	node->route = progress->path.route;
	node->round_trip_us = progress->path.round_trip_us;
	snprintf(node->version, sizeof(node->version), "%s", answer->version);
	graph_add_faults(self->graph, progress->node, &answer->faults);
	progress->first += answer->count;
	progress->complete = answer->count == 0 || progress->first >= answer->total;
	progress->has_path = true;
	progress->tries = 0;
	progress->due_us = self->learnt_us = self->with.env->now_us;
	for (unsigned int i = 0; i < answer->count; i++)
		note_link(self, progress->node, &answer->links[i], false);
}

struct crawl *crawl_create(struct survey_context with, struct mesh_graph *graph)
{
	struct crawl *self = xcalloc(1, sizeof(*self));
	const struct graph_node *node;
	struct survey_message message;
	struct progress *own;

	*self = (struct crawl){with, graph, TABLE_OF(struct progress, node, GRAPH_NODES_MAX),
			       env_nonce(with.env)};
	TABLE_FOREACH(node, &graph->nodes)
		progress_of(self, be16toh(node->id_be));
	for (own = progress_of(self, with.env->id); !own->complete;) {
		message.first = own->first;
		answer_fill(with.answers, &message);
		note_answer(self, own, &message);
	}
	return self;
}

void crawl_destroy(struct crawl *self)
{
	if (self == NULL)
		return;
	table_clear(&self->nodes);
	free(self);
}

/* Both ways are counted on the link that leads away from the asker. */
static void count_bytes(struct crawl *self, const struct route *outwards, size_t bytes)
{
	for (unsigned int i = 0; i < outwards->count; i++) {
		struct graph_link *link =
			graph_link(self->graph, route_sender(outwards, self->with.env->id, i),
				   outwards->hops[i]);

		if (link != NULL)
			link->bytes += bytes;
	}
}

void crawl_take_answer(struct crawl *self, const struct survey_message *answer, size_t bytes)
{
	struct progress *progress = table_find(&self->nodes, &answer->source);
	const struct route route =
		route_reverse(&answer->route, answer->source, answer->route.count);

	if (answer->survey != self->nonce || progress == NULL || progress->complete ||
	    answer->first != progress->first) {
		self->with.env->counters.refused[REFUSED_survey_stale]++;
		return;
	}
	count_bytes(self, &route, bytes);
	progress->path.route = route;
	if (answer->serial == progress->serial)
		progress->path.round_trip_us = self->with.env->now_us - progress->asked_us;
	note_answer(self, progress, answer);
}

static void note_path(struct crawl *self, struct progress *progress, const struct route *route,
		      int64_t round_trip_us)
{
	if (progress == NULL || progress->has_path)
		return;
	progress->has_path = true;
	progress->path = (struct costed_route){*route, route->count, round_trip_us};
	self->learnt_us = self->with.env->now_us;
}

/* Its records are all that can be had of the links that nodes of the first release send on. */
void crawl_take_reply(struct crawl *self, const struct probe *reply)
{
	struct route route = reply->query.route;
	const unsigned int count = route.count;
	int64_t round_trip_us = 0;
	struct progress *progress = NULL;

	for (unsigned int i = 0; i < count; i++) {
		const struct hop_record *record = &reply->records[i];
		const struct link_report report = {
			.hop = route.hops[i],
			.state = record->state,
			.channel = record->channel,
			.delay_us = record->delay_us,
			.rate_bps = (float)record->rate_bps,
			.load = record->utilisation,
			.loss = record->loss,
		};

		route.count = i + 1;
		round_trip_us += 2 * (int64_t)record->delay_us;
		progress = progress_of(self, report.hop.node);
		note_path(self, progress, &route, round_trip_us);
		if (report.hop.tx_port != PORT_ANY)
			note_link(self, route_sender(&route, self->with.env->id, i), &report, true);
	}
	if (progress != NULL)
		progress->never_answers |= !(reply->capabilities & CAPABILITY_SURVEY);
}

/* A link that has had questions costs more, so that retries take turns among the links.
 */
static void choose_path(struct crawl *self, struct progress *progress)
{
	struct graph_link *link = NULL, *best = NULL;
	double least = INFINITY;
	struct costed_route path;

	while ((link = graph_next_link_to(self->graph, progress->node, link)) != NULL) {
		if (!path_across(self, link, &path) ||
		    path.cost + COST_OF_QUESTION * link->questions >= least)
			continue;
		least = path.cost + COST_OF_QUESTION * link->questions;
		best = link;
		progress->path = path;
	}
	if (best != NULL)
		best->questions++;
}

/* A route that a search has found may cross a link that stands by, or a revoked node. */
static bool may_take(const struct crawl *self, const struct route *route)
{
	const struct core_env *env = self->with.env;

	for (unsigned int i = 0; i < route->count; i++) {
		const struct graph_link *link =
			graph_link(self->graph, route_sender(route, env->id, i), route->hops[i]);

		if (link != NULL && (link->report.flags & REPORT_STANDBY))
			return false;
	}
	return route->count > 0 && trust_allows_route(env->settings.trust, env->id, route);
}

static void ask(struct crawl *self, struct progress *progress)
{
	struct core_env *env = self->with.env;
	struct survey_message question;

	if (!progress->has_path || progress->tries > 0)
		choose_path(self, progress);
	self->longest_round_trip_us =
		MAX(self->longest_round_trip_us, progress->path.round_trip_us);
	progress->tries++;
	progress->serial = ++self->serial;
	progress->asked_us = env->now_us;
	progress->due_us = env->now_us + progress->path.round_trip_us * 3 / 2 +
			   SURVEY_RETRY_US * (1 + progress->tries / 4);
	question = (struct survey_message){env->id,     progress->path.route, SURVEY_QUESTION,
					   self->nonce, progress->serial,     progress->first};
	if (may_take(self, &question.route))
		count_bytes(self, &question.route,
			    survey_message_send(env, self->with.neighbors, &question));
}

static bool is_to_be_asked(const struct progress *progress)
{
	return !progress->complete && !progress->never_answers &&
	       (progress->has_link || progress->has_path);
}

/* Nodes that keep silent are asked last, so that they cannot hold up those that would answer. */
static void ask_those_due(struct crawl *self)
{
	const int64_t now_us = self->with.env->now_us;
	unsigned int awaited = 0;
	struct progress *progress;

	TABLE_FOREACH(progress, &self->nodes)
		awaited += is_to_be_asked(progress) && progress->due_us > now_us;
	for (unsigned int most_tries = 1; most_tries <= QUESTION_TRIES_MAX; most_tries *= 4) {
		TABLE_FOREACH(progress, &self->nodes) {
			if (awaited >= QUESTIONS_AWAITED_MAX)
				return;
			if (!is_to_be_asked(progress) || progress->due_us > now_us ||
			    progress->tries >= most_tries)
				continue;
			ask(self, progress);
			awaited++;
		}
	}
}

static bool is_behind_standby(const struct crawl *self, uint16_t node)
{
	const struct graph_link *link = NULL;

	while ((link = graph_next_link_to(self->graph, node, link)) != NULL)
		if (link->report.state != LINK_DOWN && (link->report.flags & REPORT_STANDBY))
			return true;
	return false;
}

/* A path that is installed already may cross a node whose control plane is down. */
static void search_for_the_rest(struct crawl *self)
{
	unsigned int searches = 0;
	struct session_route found;
	struct progress *progress;

	self->has_searched = true;
	TABLE_FOREACH(progress, &self->nodes) {
		if (progress->has_link || progress->has_path ||
		    is_behind_standby(self, progress->node) ||
		    trust_bars(self->with.env->settings.trust, progress->node))
			continue;
		if (searches++ >= SURVEY_SEARCHES_MAX) {
			self->with.env->counters.refused[REFUSED_survey_table_full]++;
			continue;
		}
		if (sets_find_route(self->with.sets, progress->node, 0, &found))
			note_path(self, progress, &found.route, found.round_trip_us);
		set_watch(self->with.sets, (struct pathset_key){progress->node});
		progress->sought = true;
		self->learnt_us = self->with.env->now_us;
	}
}

/* Whether the reported links lead no further, while a silent node may have others behind it. */
static bool is_stuck(const struct crawl *self)
{
	const struct progress *progress;
	bool may_hide = false;

	TABLE_FOREACH(progress, &self->nodes) {
		if (is_to_be_asked(progress) && progress->tries < TRIES_IN_DOUBT)
			return false;
		may_hide |= !progress->complete && progress->has_link;
	}
	return may_hide;
}

static bool is_slow_with_few_left(const struct crawl *self)
{
	const struct progress *progress;
	unsigned int left = 0;
	bool is_advancing = false;

	TABLE_FOREACH(progress, &self->nodes) {
		left += !progress->has_link && !progress->has_path;
		is_advancing |= is_to_be_asked(progress);
	}
	/* Few enough for a few requests to name them all. */
	return self->with.env->now_us - self->graph->began_us > SURVEY_SLOW_US && is_advancing &&
	       left <= 4 * TARGETS_MAX;
}

int64_t crawl_run(struct crawl *self)
{
	const int64_t now_us = self->with.env->now_us;
	int64_t due_us, ends_us;
	const struct progress *progress;
	bool is_waiting = false;

	if (!self->has_searched && (is_stuck(self) || is_slow_with_few_left(self)))
		search_for_the_rest(self);
	ask_those_due(self);
	due_us = ends_us = self->graph->began_us + SURVEY_LONGEST_US;
	TABLE_FOREACH(progress, &self->nodes) {
		const bool is_awaited = is_to_be_asked(progress) && progress->due_us > now_us;

		if (is_awaited)
			due_by(&due_us, progress->due_us);
		is_waiting |= is_awaited ||
			      (progress->sought && !progress->has_path && !progress->has_link);
	}
	due_by(&ends_us, self->learnt_us + SURVEY_QUIET_US + 2 * self->longest_round_trip_us);
	return is_waiting && now_us < ends_us ? MIN(due_us, ends_us) : NEVER;
}
