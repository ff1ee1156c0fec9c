/* One run of one policy, and its report. */
#pragma once

#include "tools/sim/network.h"

#define FAILURES_MAX 64

struct experiment {
	const struct topology *topology;
	struct parameters parameters;
	enum policy_id policy;
	uint64_t seed;
	int64_t duration_us;
	unsigned int
		survey_context; /* the index plus one of the node that surveys at the end, or 0 */

	int64_t failure_us;
	unsigned int failure_count;
	struct failure {
		int node;
		int other; /* the far end of the links that fail, or -1 if the node does */
	} failures[FAILURES_MAX];
};

json_t *experiment_run(const struct experiment *experiment);

/* Draws a report's links, coloured by load, in the format that the file's ending names. */
int draw(const struct topology *topology, const json_t *report, const char *file,
	 struct error *error);
