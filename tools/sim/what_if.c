#include "tools/sim/what_if.h"

#include "common/base/options.h"

#include <string.h>

/* A name may hold commas itself, so each comma is tried as the one that divides. */
static bool find_pair(const struct topology *topology, char *names, bool linked, int ends[2])
{
	for (char *comma = strchr(names, ','); comma != NULL; comma = strchr(comma + 1, ',')) {
		*comma = '\0';
		ends[0] = topology_find(topology, names);
		ends[1] = topology_find(topology, comma + 1);
		*comma = ',';
		if (ends[0] >= 0 && ends[1] >= 0 && ends[0] != ends[1] &&
		    (!linked || topology_joins(topology, topology->link_count, ends[0], ends[1])))
			return true;
	}
	return false;
}

static int add_link(struct topology *topology, char *names, double rate_bps, struct error *error)
{
	char *last = strrchr(names, ',');
	int ends[2];
	bool found = find_pair(topology, names, false, ends);

	if (!found && last != NULL) {
		*last = '\0';
		found = find_pair(topology, names, false, ends);
		*last = ',';
		if (found)
			rate_bps = 1e6 * option_number("add-link", last + 1, 0.01, 1e6);
	}
	if (!found)
		return error_set(error,
				 "--add-link: \"%s\" does not name two nodes of the topology; give "
				 "A,B or A,B,MBPS",
				 names);
	topology_add_link(topology, (struct topology_link){{ends[0], ends[1]},
							   {rate_bps, rate_bps},
							   .delay_us = DEFAULT_DELAY_MS * MSEC,
							   .both_listed = true});
	return 0;
}

int what_if_apply(const struct what_if *change, struct topology *topology,
		  struct experiment *experiment, double default_rate_bps, struct error *error)
{
	int ends[2] = {topology_find(topology, change->names), -1};

	if (change->kind == WHAT_IF_NEW_LINK)
		return add_link(topology, change->names, default_rate_bps, error);
	if (change->kind == WHAT_IF_LINK_FAILS && !find_pair(topology, change->names, true, ends))
		return error_set(
			error,
			"--fail-link: the topology has no link \"%s\"; name its two nodes, as A,B",
			change->names);
	if (ends[0] < 0)
		return error_set(error, "--%s: the topology has no node \"%s\", or several",
				 change->kind == WHAT_IF_GATEWAY  ? "gateway"
				 : change->kind == WHAT_IF_SURVEY ? "survey"
								  : "fail-node",
				 change->names);
	if (change->kind == WHAT_IF_GATEWAY)
		topology->nodes[ends[0]].gateway = true;
	else if (change->kind == WHAT_IF_SURVEY)
		experiment->survey_context = ends[0] + 1;
	else
		experiment->failures[experiment->failure_count++] =
			(struct failure){ends[0], ends[1]};
	return 0;
}
