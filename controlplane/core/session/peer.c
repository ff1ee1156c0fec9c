#include "controlplane/core/session/peer.h"

#include <stdlib.h>

const struct peer_session *peer_sending(const struct peer *peer)
{
	for (unsigned int i = peer->count; i > 0; i--)
		if (peer->sessions[i - 1].confirmed)
			return &peer->sessions[i - 1];
	return NULL;
}

struct peer_session *peer_find_session(struct peer *peer, uint32_t local_id)
{
	for (unsigned int i = 0; i < peer->count; i++)
		if (peer->sessions[i].local_id == local_id)
			return &peer->sessions[i];
	return NULL;
}

uint32_t peer_new_id(struct core_env *env, struct peer *peer)
{
	for (;;) {
		uint32_t id = env_nonce(env) & SESSION_ID_MAX;

		if (id != 0 && peer_find_session(peer, id) == NULL &&
		    (peer->attempts == NULL || attempts_find(peer->attempts, id, 0) == NULL))
			return id;
	}
}

void peer_adopt_session(struct peer *peer, const struct msg_session *installed)
{
	if (peer->count < PEER_SESSIONS_MAX)
		peer->sessions[peer->count++] = (struct peer_session){
			.local_id = installed->local_id,
			.remote_id = installed->remote_id,
			.protection = installed->protection,
			.cipher = installed->cipher,
			.confirmed = installed->confirmed,
			.basis = installed->basis,
			.heard_us = installed->heard_us,
			.ends_us = NEVER,
		};
}

void peer_end_session(struct core_env *env, struct peer *peer, unsigned int index)
{
	struct peer_session *session = &peer->sessions[index];
	struct msg msg;

	msg.session = (struct msg_session){.node = peer->node, .local_id = session->local_id};
	env_emit(env, msg_finish(&msg, MSG_SESSION));
	memmove(session, session + 1, (--peer->count - index) * sizeof(*session));
}

static int64_t last_active_us(const struct peer_session *session)
{
	return MAX(session->basis.made_us, session->heard_us);
}

/* Anyone with the mesh key can leave such a session in the node's name. */
static bool is_unproven(const struct peer_session *session)
{
	return !session->confirmed && !(session->basis.remote_flags & TERMS_SIGNS);
}

/*
 * Never one that either end sends by, so that replayed initiations cannot push those out. Unproven
 * ones take only each other's places once they have half.
 */
static unsigned int least_useful(const struct peer *peer)
{
	const struct peer_session *sending = peer_sending(peer), *all = peer->sessions;
	unsigned int heard_last = 0, least = PEER_SESSIONS_MAX, unproven = 0;

	for (unsigned int i = peer->count; i > 0; i--)
		if (is_unproven(&all[i - 1]) && ++unproven == PEER_SESSIONS_MAX / 2)
			return i - 1;
	for (unsigned int i = 0; i < peer->count; i++)
		if (all[i].heard_us > all[heard_last].heard_us)
			heard_last = i;
	for (unsigned int i = 0; i < peer->count; i++)
		if (&all[i] != sending && i != heard_last &&
		    (least == PEER_SESSIONS_MAX ||
		     last_active_us(&all[i]) < last_active_us(&all[least])))
			least = i;
	return least;
}

void peer_add_session(struct core_env *env, struct peer *peer, const struct msg *keys)
{
	if (peer->count == PEER_SESSIONS_MAX)
		peer_end_session(env, peer, least_useful(peer));
	peer_adopt_session(peer, &keys->session);
	env_emit(env, keys);
}

/*
 * A far end that has never been heard by the only newer session may have lost its control plane
 * before it could move on. Then the session that it sends by lasts until it falls silent.
 */
static int64_t superseded_us(const struct peer *peer, unsigned int index)
{
	const struct peer_session *next = NULL;

	for (const struct peer_session *newer = &peer->sessions[index + 1];
	     newer < peer->sessions + peer->count; newer++) {
		if (!newer->confirmed)
			continue;
		if (next != NULL)
			return next->basis.made_us;
		next = newer;
	}
	if (next == NULL)
		return NEVER;
	return MAX(next->basis.made_us,
		   next->heard_us == LONG_AGO ? peer->sessions[index].heard_us : LONG_AGO);
}

int64_t peer_expire_sessions(struct core_env *env, struct peer *peer)
{
	int64_t due_us = NEVER;

	for (unsigned int i = peer->count; i > 0; i--) {
		const struct peer_session *session = &peer->sessions[i - 1];
		int64_t ends_us =
			MIN(session->ends_us, superseded_us(peer, i - 1) + SESSION_SUPERSEDED_US);

		if (!peer->wanted)
			due_by(&ends_us, last_active_us(session) + SESSION_ABANDONED_US);
		if (env->now_us >= ends_us)
			peer_end_session(env, peer, i - 1);
		else
			due_by(&due_us, ends_us);
	}
	return due_us;
}

void peer_install_floor(struct core_env *env, uint16_t node, enum protection floor)
{
	struct msg msg;

	msg.peer = (struct msg_peer){node, floor};
	env_emit(env, msg_finish(&msg, MSG_PEER));
}

void peer_wipe_attempts(struct peer *peer)
{
	if (peer->attempts != NULL)
		explicit_bzero(peer->attempts, sizeof(*peer->attempts));
	free(peer->attempts);
	peer->attempts = NULL;
}

bool peer_clear_is_refused(const struct core_env *env, const struct peer *peer)
{
	if (peer->floor == PROTECTION_NONE && !env_refuses_clear(env))
		return false;
	if (peer->wanted && peer->declined)
		return true;
	for (unsigned int i = 0; i < peer->count; i++)
		if (last_active_us(&peer->sessions[i]) + SEC >= peer->clear_heard_us)
			return false;
	return peer->clear_heard_us != LONG_AGO;
}
