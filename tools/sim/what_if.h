/* The changes to a mesh that the command line asks for. */
#pragma once

#include "tools/sim/experiment.h"

struct what_if {
	enum what_if_kind {
		WHAT_IF_GATEWAY,
		WHAT_IF_NEW_LINK,
		WHAT_IF_LINK_FAILS,
		WHAT_IF_NODE_FAILS,
		WHAT_IF_SURVEY,
	} kind;
	char *names; /* as typed */
};

/* Changes the topology, or adds a failure to the experiment. */
int what_if_apply(const struct what_if *change, struct topology *topology,
		  struct experiment *experiment, double default_rate_bps, struct error *error);
