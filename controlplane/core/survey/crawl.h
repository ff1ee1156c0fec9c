/*
 * One survey, from its first question to its graph.
 *
 * The asker reads its own links, asks the nodes at their ends for theirs, and so on outwards, each
 * by a route over the links that it has been told of. Nothing floods. The asker sets the pace, and
 * asks again, by another link if there is one, when an answer is lost.
 *
 * A node that does not answer hides what lies behind it. If there is such a node, the asker
 * searches for the announcing nodes that it has not found, as it would for a packet, and goes on
 * from there. It does the same to shorten a slow crawl.
 */
#pragma once

#include "controlplane/core/source/sets.h"
#include "controlplane/core/survey/answers.h"
#include "controlplane/core/survey/graph.h"

struct survey_context {
	struct core_env *env;
	struct neighbors *neighbors;
	struct answers *answers;
	struct sets *sets;
};

struct crawl;

/* Adds to the graph, which has the nodes that are known to exist, and must outlive the crawl. */
struct crawl *crawl_create(struct survey_context with, struct mesh_graph *graph);
void crawl_destroy(struct crawl *self);

void crawl_take_answer(struct crawl *self, const struct survey_message *answer, size_t bytes);
void crawl_take_reply(struct crawl *self, const struct probe *reply);

/* Returns when to call again, or NEVER once it has ended. */
int64_t crawl_run(struct crawl *self);
