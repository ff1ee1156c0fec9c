/*
 * The HTTP thread. It shares no memory with the protocol thread: it requests copies of the state
 * over a socket pair, and owns those that are delivered. So a slow client or a large answer delays
 * only other clients.
 */
#pragma once

#include "common/config/config.h"
#include "controlplane/core/base/history_query.h"

enum snapshot_kind {
	SNAPSHOT_STATE,   /* struct state_copy */
	SNAPSHOT_GRAPH,   /* struct mesh_graph, or NULL without a data plane */
	SNAPSHOT_HISTORY, /* json_t, as history_ask() gives it */
	SNAPSHOT_KINDS
};

/* At most one of each kind is unanswered. */
struct order {
	enum snapshot_kind kind;
	struct history_request history;
};

struct delivery {
	uintptr_t kind;
	void *snapshot;
};

/* Listens, and starts the thread. Returns the protocol thread's socket, or -1 with errno set. */
int web_start(const struct config *config);
