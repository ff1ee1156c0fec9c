/* This node as a source of traffic: what the files of this folder work with. */
#pragma once

#include "common/base/timer_heap.h"
#include "controlplane/core/announce/prefixes.h"
#include "controlplane/core/discovery/probes.h"
#include "controlplane/core/discovery/requests.h"
#include "controlplane/core/session/sessions.h"
#include "controlplane/core/source/lists.h"

struct source {
	struct core_env *env;
	struct ports *ports;
	struct neighbors *neighbors;
	struct prefixes *prefixes;
	struct unreachable *unreachable;
	struct users *users;
	struct probes *probes;
	struct requests *requests;
	struct sessions *sessions;

	struct set_lists lists;

	struct timer_heap timers; /* when each set is due, or may expire */
	uint16_t serial;          /* of the last search or round of probes */
	struct budget needed_budget, better_budget, standby_budget;
	int64_t queue_due_us; /* of the searches that sets without a path wait for */
};
