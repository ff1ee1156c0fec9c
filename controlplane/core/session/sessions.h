/*
 * Decides how traffic with each other node is protected, and makes and renews the sessions for it.
 * docs/security.md gives the rules.
 */
#pragma once

#include "controlplane/core/session/handshakes.h"

#define PEERS_MAX 8192

struct session_route {
	struct route route;
	int64_t round_trip_us;
};

struct session_hooks {
	/* One of the best paths to the node, another for each `turn`. False if there is none. */
	bool (*find_route)(void *context, uint16_t node, unsigned int turn,
			   struct session_route *found);
	/* sessions_send_mode() has a new answer for the node. */
	void (*changed)(void *context, uint16_t node);
};

struct sessions;

struct sessions *sessions_create(struct core_env *env, struct timer *timer,
				 struct neighbors *neighbors, struct session_hooks hooks);
void sessions_destroy(struct sessions *self);

/* Of struct peer. */
const struct table *sessions_table(const struct sessions *self);

/*
 * For a node that a path leads to. Starts a handshake if one is needed. `may_wait`: nothing has
 * said whether the node has sessions, and the traffic can wait a moment for it to show that.
 */
enum send_mode sessions_send_mode(struct sessions *self, uint16_t node, bool may_wait);

/* What sealing now adds to a payload for the node. */
unsigned int sessions_overhead(const struct sessions *self, uint16_t node);

/* Judges the node's sessions again by the keys and credentials that are now held. */
void sessions_review(struct sessions *self, uint16_t node);

/* For `braidctl forget`: lets the node have less protection than it has had. */
void sessions_forget(struct sessions *self, uint16_t node);

/* From the data plane: MSG_PEER, MSG_SESSION, MSG_CLEAR_HEARD and MSG_SYNCED, and frames. */
void sessions_report(struct sessions *self, const struct msg *msg);
void sessions_input(struct sessions *self, const struct msg_frame *frame);

/* From the node's control messages */
void sessions_note_capabilities(struct sessions *self, uint16_t node, uint32_t capabilities);
void sessions_note_instance(struct sessions *self, uint16_t node, uint64_t instance);

/* Returns when to call again. */
int64_t sessions_run(struct sessions *self);
