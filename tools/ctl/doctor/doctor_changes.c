#include "tools/ctl/doctor/doctor_changes.h"

#include "common/base/service.h"
#include "tools/ctl/doctor/findings.h"

#include <inttypes.h>

static void check_trial(json_t *findings, const char *file, const struct trial *trial,
			const json_t *node)
{
	if (trial->state == TRIAL_RUNNING)
		find(findings, ADVICE, json_string("run `braidctl confirm` to keep it"),
		     "the configuration is on trial for another %" PRId64 " s",
		     (trial->ends_us - clock_now_us()) / SEC);
	else if (trial->state == TRIAL_REJECTED || strcmp(text_at(node, "trial"), "rejected") == 0)
		find(findings, PROBLEM,
		     json_string("correct it, or the key or identity that it names, and run "
				 "`braidctl reload --confirm 60`"),
		     "the node does not run %s, but the last confirmed configuration, because a "
		     "trial was not confirmed",
		     file);
}

static void check_drains(json_t *findings, const json_t *ports)
{
	const json_t *port, *neighbor;
	size_t i, j;

	json_array_foreach(ports, i, port) {
		const char *name = text_at(port, "name");

		if (strcmp(text_at(port, "state"), "draining") == 0)
			find(findings, ADVICE,
			     json_sprintf("once the work is done, run `braidctl drain %s --undo`",
					  name),
			     "port %s is drained", name);
		json_array_foreach(json_object_get(port, "drained"), j, neighbor)
			find(findings, ADVICE,
			     json_sprintf(
				     "once the work is done, run `braidctl drain %s %lld --undo`",
				     name, json_integer_value(neighbor)),
			     "port %s: the link to node %lld is drained", name,
			     json_integer_value(neighbor));
	}
}

void doctor_check_changes(json_t *findings, const char *file, const struct config *config,
			  const json_t *state)
{
	const json_t *node = json_array_get(json_object_get(state, "node"), 0);

	check_trial(findings, file, &config->trial, node);
	if (json_object_get(state, "edited") != NULL)
		find(findings, ADVICE,
		     json_string(
			     "put the old one back, or try it with `braidctl reload --confirm 60`"),
		     "the node does not run what %s holds, which the next restart would apply "
		     "untried",
		     text_at(state, "edited"));
	if (json_is_true(json_object_get(node, "drained")))
		find(findings, ADVICE,
		     json_string("once the work is done, run `braidctl drain --all --undo`"),
		     "the whole node is drained");
	else
		check_drains(findings, json_object_get(state, "ports"));
}
