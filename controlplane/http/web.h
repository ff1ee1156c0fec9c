/*
 * The HTTP thread. It shares no memory with the protocol thread: it requests copies of the state
 * over a socket pair, and owns those that are delivered. So a slow client or a large answer delays
 * only other clients.
 */
#pragma once

#include "common/config/config.h"

/* A request is one of these, as a byte. At most one of each kind is unanswered. */
enum snapshot_kind {
	SNAPSHOT_STATE, /* struct state_copy */
	SNAPSHOT_GRAPH, /* struct mesh_graph, or NULL without a data plane */
	SNAPSHOT_KINDS
};

struct delivery {
	uintptr_t kind;
	void *snapshot;
};

/* Listens, and starts the thread. Returns the protocol thread's socket, or -1 with errno set. */
int web_start(const struct config *config);
