#include "controlplane/core/survey/crawl.h"

#include "controlplane/core/identity/trust.h"

#include <math.h>
#include <stdlib.h>

/* Questions that await their answers. It bounds the queue that a survey can cause. */
#define WINDOW 64

#define TRIES_MAX 16
#define TRIES_IN_DOUBT 3
#define RETRY_US (20 * MSEC)

/* A crawl ends when it has learnt nothing for this long, beyond two round trips. */
#define QUIET_US SEC
#define LONGEST_US (8 * SEC)

#define SEARCHES_MAX 256

/*
 * A crawl's time grows with the square of the mesh's depth, and a search's only with the depth. So
 * a slow crawl searches for the rest, if a few requests can name them all.
 */
#define SLOW_US (500 * MSEC)
#define FEW_NODES (4 * TARGETS_MAX)

/* A route's cost, in hops */
#define COST_OF_LOSS 30
#define COST_OF_HELD 10
#define COST_OF_QUESTION 2

struct way {
	struct route route;
	double cost;
	int64_t round_trip_us;
};

/* How far the crawl has come with one node. */
struct lead {
	uint16_t node;
	bool has_link; /* that a question may take */
	bool has_way;  /* that is known to reach it */
	bool mute, sought, complete;
	struct way way;

	uint16_t first; /* the link to ask from */
	unsigned int tries;
	uint32_t serial; /* of the last question */
	int64_t asked_us, due_us;
};

struct crawl {
	struct survey_context with;
	struct mesh_graph *graph;
	struct table leads;
	uint64_t nonce;
	uint32_t serial;
	bool has_searched;
	int64_t learnt_us, longest_round_trip_us;
};

static struct lead *lead_for(struct crawl *self, uint16_t node)
{
	struct lead *lead =
		graph_add_node(self->graph, node) != NULL ? table_get(&self->leads, &node) : NULL;

	self->with.env->counters.refused[REFUSED_survey_table_full] += lead == NULL;
	return lead;
}

static bool may_cross(const struct link_report *link)
{
	return link->state != LINK_DOWN && !(link->flags & REPORT_STANDBY);
}

/* Extends the way to the link's near end across it. False if that is not a route. */
static bool way_across(const struct crawl *self, const struct graph_link *link, struct way *way)
{
	const struct lead *near = table_find(&self->leads, &(uint16_t){graph_link_from(link)});
	const struct link_report *report = &link->report;

	if (near == NULL || !near->has_way || !may_cross(report) ||
	    near->way.route.count == ROUTE_MAX_HOPS || report->hop.node == self->with.env->id ||
	    route_visits(&near->way.route, report->hop.node))
		return false;
	*way = near->way;
	way->route.hops[way->route.count++] = report->hop;
	way->cost += 1 + COST_OF_LOSS * report->loss + (report->state == LINK_HELD) * COST_OF_HELD;
	way->round_trip_us += 2 * (int64_t)report->delay_us +
			      (int64_t)(8.0 * FRAME_FILL * SEC / report->rate_bps);
	return true;
}

static void note_link(struct crawl *self, uint16_t from, const struct link_report *report,
		      bool second_hand)
{
	struct lead *far = lead_for(self, report->hop.node);
	struct graph_link *link = graph_add_link(self->graph, from, report->hop);
	struct way way;

	if (far == NULL || link == NULL) {
		self->with.env->counters.refused[REFUSED_survey_table_full] += far != NULL;
		return;
	}
	if (link->report.hop.node != 0 && second_hand)
		return;
	link->report = *report;
	link->second_hand = second_hand;
	self->learnt_us = self->with.env->now_us;
	if (!way_across(self, link, &way))
		return;
	far->has_link = true;
	far->mute |= report->flags & REPORT_MUTE;
	if (far->has_way && way.cost < far->way.cost)
		far->way = way;
}

static void note_answer(struct crawl *self, struct lead *lead, const struct survey_message *answer)
{
	struct graph_node *node = graph_node(self->graph, lead->node);

	node->state = NODE_ANSWERED;
	node->encryption = answer->encryption;
	snprintf(node->version, sizeof(node->version), "%s", answer->version);
	lead->first += answer->count;
	lead->complete = answer->count == 0 || lead->first >= answer->total;
	lead->has_way = true;
	lead->tries = 0;
	lead->due_us = self->learnt_us = self->with.env->now_us;
	for (unsigned int i = 0; i < answer->count; i++)
		note_link(self, lead->node, &answer->links[i], false);
}

struct crawl *crawl_create(struct survey_context with, struct mesh_graph *graph)
{
	struct crawl *self = xcalloc(1, sizeof(*self));
	const struct graph_node *node;
	struct survey_message message;
	struct lead *own;

	*self = (struct crawl){with, graph, TABLE_OF(struct lead, node, GRAPH_NODES_MAX),
			       env_nonce(with.env)};
	TABLE_FOREACH(node, &graph->nodes)
		lead_for(self, be16toh(node->id_be));
	for (own = lead_for(self, with.env->id); !own->complete;) {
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
	table_clear(&self->leads);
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
	struct lead *lead = table_find(&self->leads, &answer->source);
	const struct route route =
		route_reverse(&answer->route, answer->source, answer->route.count);

	if (answer->survey != self->nonce || lead == NULL || lead->complete ||
	    answer->first != lead->first) {
		self->with.env->counters.refused[REFUSED_survey_stale]++;
		return;
	}
	count_bytes(self, &route, bytes);
	lead->way.route = route;
	if (answer->serial == lead->serial)
		lead->way.round_trip_us = self->with.env->now_us - lead->asked_us;
	note_answer(self, lead, answer);
}

static void note_way(struct crawl *self, struct lead *lead, const struct route *route,
		     int64_t round_trip_us)
{
	if (lead == NULL || lead->has_way)
		return;
	lead->has_way = true;
	lead->way = (struct way){*route, route->count, round_trip_us};
	self->learnt_us = self->with.env->now_us;
}

/* Its records are all that can be had of the links that nodes of the first release send on. */
void crawl_take_reply(struct crawl *self, const struct probe *reply)
{
	struct route route = reply->query.route;
	const unsigned int count = route.count;
	int64_t round_trip_us = 0;
	struct lead *lead = NULL;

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
		lead = lead_for(self, report.hop.node);
		note_way(self, lead, &route, round_trip_us);
		if (report.hop.tx_port != PORT_ANY)
			note_link(self, route_sender(&route, self->with.env->id, i), &report, true);
	}
	if (lead != NULL)
		lead->mute |= !(reply->capabilities & CAPABILITY_SURVEY);
}

/* A link that has had questions costs more, so that retries take turns among the ways in. */
static void choose_way(struct crawl *self, struct lead *lead)
{
	struct graph_link *link = NULL, *best = NULL;
	double least = INFINITY;
	struct way way;

	while ((link = graph_next_link_to(self->graph, lead->node, link)) != NULL) {
		if (!way_across(self, link, &way) ||
		    way.cost + COST_OF_QUESTION * link->questions >= least)
			continue;
		least = way.cost + COST_OF_QUESTION * link->questions;
		best = link;
		lead->way = way;
	}
	if (best != NULL)
		best->questions++;
}

/* The paths that searches have found may be anywhere. */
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

static void ask(struct crawl *self, struct lead *lead)
{
	struct core_env *env = self->with.env;
	struct survey_message question;

	if (!lead->has_way || lead->tries > 0)
		choose_way(self, lead);
	self->longest_round_trip_us = MAX(self->longest_round_trip_us, lead->way.round_trip_us);
	lead->tries++;
	lead->serial = ++self->serial;
	lead->asked_us = env->now_us;
	lead->due_us =
		env->now_us + lead->way.round_trip_us * 3 / 2 + RETRY_US * (1 + lead->tries / 4);
	question = (struct survey_message){env->id,     lead->way.route, SURVEY_QUESTION,
					   self->nonce, lead->serial,    lead->first};
	if (may_take(self, &question.route))
		count_bytes(self, &question.route,
			    survey_message_send(env, self->with.neighbors, &question));
}

static bool is_to_be_asked(const struct lead *lead)
{
	return !lead->complete && !lead->mute && (lead->has_link || lead->has_way);
}

/* Nodes that keep silent are asked last, so that they cannot hold up those that would answer. */
static void ask_those_due(struct crawl *self)
{
	const int64_t now_us = self->with.env->now_us;
	unsigned int awaited = 0;
	struct lead *lead;

	TABLE_FOREACH(lead, &self->leads)
		awaited += is_to_be_asked(lead) && lead->due_us > now_us;
	for (unsigned int most_tries = 1; most_tries <= TRIES_MAX; most_tries *= 4) {
		TABLE_FOREACH(lead, &self->leads) {
			if (awaited >= WINDOW)
				return;
			if (!is_to_be_asked(lead) || lead->due_us > now_us ||
			    lead->tries >= most_tries)
				continue;
			ask(self, lead);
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
	struct lead *lead;

	self->has_searched = true;
	TABLE_FOREACH(lead, &self->leads) {
		if (lead->has_link || lead->has_way || is_behind_standby(self, lead->node) ||
		    trust_bars(self->with.env->settings.trust, lead->node))
			continue;
		if (searches++ >= SEARCHES_MAX) {
			self->with.env->counters.refused[REFUSED_survey_table_full]++;
			continue;
		}
		if (sets_find_route(self->with.sets, lead->node, 0, &found))
			note_way(self, lead, &found.route, found.round_trip_us);
		set_watch(self->with.sets, (struct pathset_key){lead->node});
		lead->sought = true;
		self->learnt_us = self->with.env->now_us;
	}
}

/* Whether the links that have been told of lead no further, and some node may hide others. */
static bool is_stuck(const struct crawl *self)
{
	const struct lead *lead;
	bool may_hide = false;

	TABLE_FOREACH(lead, &self->leads) {
		if (is_to_be_asked(lead) && lead->tries < TRIES_IN_DOUBT)
			return false;
		may_hide |= !lead->complete && lead->has_link;
	}
	return may_hide;
}

static bool is_slow_with_few_left(const struct crawl *self)
{
	const struct lead *lead;
	unsigned int left = 0;
	bool is_advancing = false;

	TABLE_FOREACH(lead, &self->leads) {
		left += !lead->has_link && !lead->has_way;
		is_advancing |= is_to_be_asked(lead);
	}
	return self->with.env->now_us - self->graph->began_us > SLOW_US && is_advancing &&
	       left <= FEW_NODES;
}

int64_t crawl_run(struct crawl *self)
{
	const int64_t now_us = self->with.env->now_us;
	int64_t due_us, ends_us;
	const struct lead *lead;
	bool is_waiting = false;

	if (!self->has_searched && (is_stuck(self) || is_slow_with_few_left(self)))
		search_for_the_rest(self);
	ask_those_due(self);
	due_us = ends_us = self->graph->began_us + LONGEST_US;
	TABLE_FOREACH(lead, &self->leads) {
		const bool is_awaited = is_to_be_asked(lead) && lead->due_us > now_us;

		if (is_awaited)
			due_by(&due_us, lead->due_us);
		is_waiting |= is_awaited || (lead->sought && !lead->has_way && !lead->has_link);
	}
	due_by(&ends_us, self->learnt_us + QUIET_US + 2 * self->longest_round_trip_us);
	return is_waiting && now_us < ends_us ? MIN(due_us, ends_us) : NEVER;
}
