/*
 * Fetches a report of another node's history, in parts, by the route on which that node answered
 * a survey. As in a survey, the asker sets the pace and asks again for what is lost.
 */
#pragma once

#include "controlplane/core/survey/graph.h"

#define PARTS_MAX 1024

struct fetch {
	struct history_request request;
	struct route route;
	uint64_t nonce;
	uint32_t serial;
	int64_t retry_us, heard_us, polled_us;
	struct budget budget;

	char *text; /* NULL until the first part has told the size */
	uint32_t size;
	unsigned int missing;        /* the first part that has not come */
	int64_t asked_us[PARTS_MAX]; /* NEVER once it has */
};

/* Why the survey rules it out, to follow "node 7", or NULL. */
const char *fetch_obstacle(const struct mesh_graph *graph, uint16_t node);

struct fetch *fetch_create(struct core_env *env, const struct history_request *request,
			   const struct graph_node *node);
void fetch_destroy(struct fetch *self);

/* False if the part is not one that it awaits. */
bool fetch_take(struct fetch *self, int64_t now_us, const struct survey_message *part);

/* Asks for the parts that are due. Returns the text once it is whole. */
const char *fetch_run(struct fetch *self, struct core_env *env, const struct neighbors *neighbors);
