/* What this node knows of another end of its traffic, kept in step with the data plane's table. */
#pragma once

#include "common/noise/exchange.h"
#include "controlplane/core/base/env.h"

/* Whether payloads may be sent to a node, and how. */
enum send_mode {
	SEND_CLEAR,
	SEND_SEALED,
	SEND_CLOSED,
};

/* The keys are in the data plane alone. */
struct peer_session {
	uint32_t local_id, remote_id;
	enum protection protection;
	enum cipher cipher;
	bool confirmed; /* the far end is known to have the keys */
	struct session_basis basis;
	int64_t heard_us;
	int64_t ends_us; /* NEVER, unless its key or a certificate has gone */
};

/* Only this folder writes it. */
struct peer {
	uint16_t node;
	enum protection floor; /* the least protection that its traffic may have */
	uint64_t instance;     /* of its control plane, as last heard */
	bool declined;         /* its last reply did not offer sessions */
	bool warned;
	int64_t clear_heard_us;

	bool wanted;              /* some path set leads to it */
	bool doubted;             /* it may have lost the session, so a new one must come first */
	int64_t patience_us;      /* traffic waits until then for an answer to a handshake */
	enum send_mode send_mode; /* as the path sets were last told */

	int64_t due_us, tried_us;
	unsigned int tries;
	unsigned int unanswered; /* initiations since a session was last made */
	struct budget responses;
	struct attempts *attempts; /* NULL while none is awaited */

	unsigned int count;
	struct peer_session sessions[PEER_SESSIONS_MAX]; /* oldest first */
};

/* The one that the data plane seals with, or NULL. */
const struct peer_session *peer_sending(const struct peer *peer);
struct peer_session *peer_find_session(struct peer *peer, uint32_t local_id);

static inline bool peer_handshakes_fail(const struct peer *peer)
{
	return peer->wanted && peer->unanswered >= SESSION_FAILING_TRIES;
}

/* Whether there is traffic for or from it that could only go in clear text, and may not. */
bool peer_clear_is_refused(const struct core_env *env, const struct peer *peer);

/* Not 0, and not one that a session or an attempt has. */
uint32_t peer_new_id(struct core_env *env, struct peer *peer);

/* Takes note of a session that the data plane has. */
void peer_adopt_session(struct peer *peer, const struct msg_session *installed);

/* Gives the keys to the data plane, after making room. */
void peer_add_session(struct core_env *env, struct peer *peer, const struct msg *keys);
void peer_end_session(struct core_env *env, struct peer *peer, unsigned int index);

/* Ends the sessions that are outdated, superseded or abandoned. Returns when the next one is. */
int64_t peer_expire_sessions(struct core_env *env, struct peer *peer);

void peer_install_floor(struct core_env *env, uint16_t node, enum protection floor);
void peer_wipe_attempts(struct peer *peer);
