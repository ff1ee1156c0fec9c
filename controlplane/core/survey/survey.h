/* Surveys the mesh when asked to, no oftener than its links can afford, and answers others'
 * surveys. */
#pragma once

#include "controlplane/core/announce/node_infos.h"
#include "controlplane/core/survey/crawl.h"

/* What this node knows without asking. */
struct local_tables {
	const struct table *prefixes, *infos, *conflicts;
};

struct survey;

struct survey *survey_create(struct survey_context with, struct local_tables known,
			     struct timer *timer);
void survey_destroy(struct survey *self);

/* As core_survey(). */
const struct mesh_graph *survey_want(struct survey *self, int64_t asked_us);

/* As core_fetch_history(). */
const char *survey_fetch(struct survey *self, const struct history_request *request,
			 const char **why);

void survey_input(struct survey *self, const struct msg_frame *frame);
void survey_overhear_reply(struct survey *self, const struct probe *reply);

/* Returns when to call again. */
int64_t survey_run(struct survey *self);
