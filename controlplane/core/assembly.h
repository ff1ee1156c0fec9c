/* The core's parts, each made with those below it. Only core.c includes this. */
#pragma once

#include "controlplane/core/announce/admission.h"
#include "controlplane/core/announce/node_infos.h"
#include "controlplane/core/announce/standby_sync.h"
#include "controlplane/core/discovery/floods.h"
#include "controlplane/core/neighbor/handshake.h"
#include "controlplane/core/neighbor/link_auth.h"
#include "controlplane/core/survey/survey.h"
#include "controlplane/core/watch/silence.h"

/* In the order in which they run. */
enum {
	TIMER_ADMISSION,
	TIMER_NEIGHBORS,
	TIMER_ANNOUNCEMENTS,
	TIMER_PREFIXES,
	TIMER_USERS,
	TIMER_FLOODS,
	TIMER_SURVEY,
	TIMER_SETS,
	TIMER_SESSIONS,
	TIMER_COUNT
};

struct core {
	struct core_env env;
	struct timer timers[TIMER_COUNT];
	int64_t swept_us, announcers_due_us;

	struct ports *ports;
	struct conflicts *conflicts;
	struct neighbors *neighbors;
	struct node_stats *stats;
	struct hellos *hellos;
	struct handshake *handshake;

	struct announcements *announcements;
	struct standby_sync *standby_sync;
	struct duplicate_id *duplicate;
	struct origin *origin;
	struct node_infos *infos;
	struct unreachable *unreachable;
	struct prefixes *prefixes;
	struct admission *admission;

	struct users *users;
	struct pricing *pricing;
	struct notices *notices;
	struct probes *probes;
	struct requests *requests;
	struct floods *floods;

	struct sessions *sessions;
	struct sets *sets;

	struct answers *answers;
	struct survey *survey;
	struct watches *gateway_watches, *neighbor_watches;
	struct silence *silence;
};

struct core *assembly_create(const struct core_settings *settings, int64_t now_us);
void assembly_destroy(struct core *core);
