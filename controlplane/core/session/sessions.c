#include "controlplane/core/session/sessions.h"

#include "controlplane/core/identity/trust.h"

#include <stdlib.h>

struct sessions {
	struct core_env *env;
	struct timer *timer;
	struct session_hooks hooks;
	struct table peers;
	struct handshakes handshakes;
	int64_t swept_us;
};

static bool is_off(const struct sessions *self)
{
	return self->env->settings.encryption == ENCRYPTION_OFF;
}

struct sessions *sessions_create(struct core_env *env, struct timer *timer,
				 struct neighbors *neighbors, struct session_hooks hooks)
{
	struct sessions *self = xcalloc(1, sizeof(*self));
	struct noise_keypair *own = &self->handshakes.own;

	self->env = self->handshakes.env = env;
	self->timer = timer;
	self->hooks = hooks;
	self->peers = TABLE_OF(struct peer, node, PEERS_MAX);
	self->handshakes.neighbors = neighbors;
	if (is_off(self))
		return self;
	if (env->settings.trust != NULL)
		trust_exchange_secret(env->settings.trust, own->secret);
	else
		env->settings.random(own->secret, sizeof(own->secret));
	noise_keypair_set(own, own->secret);
	return self;
}

void sessions_destroy(struct sessions *self)
{
	struct peer *peer;

	TABLE_FOREACH(peer, &self->peers)
		peer_wipe_attempts(peer);
	table_clear(&self->peers);
	explicit_bzero(&self->handshakes.own, sizeof(self->handshakes.own));
	free(self);
}

const struct table *sessions_table(const struct sessions *self)
{
	return &self->peers;
}

static struct peer *peer_get(struct sessions *self, uint16_t node)
{
	struct peer *peer = table_find(&self->peers, &node);

	if (peer != NULL)
		return peer;
	peer = table_get(&self->peers, &node);
	if (peer == NULL) {
		self->env->counters.refused[REFUSED_end_table_full]++;
		return NULL;
	}
	peer->clear_heard_us = peer->patience_us = peer->tried_us = LONG_AGO;
	peer->due_us = NEVER;
	timer_arm(self->timer, self->env->now_us + SESSION_SWEEP_US);
	return peer;
}

static void schedule(struct sessions *self, struct peer *peer, int64_t due_us)
{
	peer->due_us = due_us;
	peer->tries = 0;
	timer_arm(self->timer, due_us);
}

static void renew_soon(struct sessions *self, struct peer *peer)
{
	if (peer->wanted)
		schedule(self, peer,
			 MAX(self->env->now_us, peer->tried_us + SESSION_RETRY_FIRST_US));
}

static enum send_mode send_mode_of(const struct sessions *self, const struct peer *peer)
{
	if (peer_sending(peer) != NULL && !peer->doubted)
		return SEND_SEALED;
	if (peer->floor > PROTECTION_NONE || env_refuses_clear(self->env) ||
	    self->env->now_us < peer->patience_us)
		return SEND_CLOSED;
	return SEND_CLEAR;
}

static void tell_sets(struct sessions *self, struct peer *peer)
{
	const enum send_mode before = peer->send_mode;

	peer->send_mode = send_mode_of(self, peer);
	if (peer->send_mode != before && peer->wanted)
		self->hooks.changed(self->env->hook_context, peer->node);
}

/* The sets are told before the data plane, so that packets wait for a session and are not dropped.
 */
static void raise_floor(struct sessions *self, struct peer *peer, enum protection floor)
{
	const bool rises = floor > peer->floor;

	peer->floor = MAX(peer->floor, floor);
	tell_sets(self, peer);
	if (rises)
		peer_install_floor(self->env, peer->node, floor);
}

static void begin_wanting(struct sessions *self, struct peer *peer, bool may_wait)
{
	const struct peer_session *sending = peer_sending(peer);
	const int64_t now_us = self->env->now_us;

	peer->wanted = true;
	peer->doubted = sending == NULL || now_us - sending->heard_us > SESSION_FRESH_US;
	if (may_wait && !is_off(self))
		peer->patience_us = now_us + SESSION_PATIENCE_US;
	schedule(self, peer, peer->doubted ? now_us : sending->basis.made_us + SESSION_RENEW_US);
}

enum send_mode sessions_send_mode(struct sessions *self, uint16_t node, bool may_wait)
{
	struct peer *peer = peer_get(self, node);

	if (peer == NULL)
		return is_off(self) ? SEND_CLEAR : SEND_CLOSED;
	if (!peer->wanted) {
		begin_wanting(self, peer, may_wait);
		peer->send_mode = send_mode_of(self, peer);
	}
	return peer->send_mode;
}

unsigned int sessions_overhead(const struct sessions *self, uint16_t node)
{
	const struct peer *peer = table_find(&self->peers, &node);

	return peer != NULL && peer->floor > PROTECTION_NONE ? SEAL_OVERHEAD : 0;
}

static void end_all(struct sessions *self, struct peer *peer)
{
	peer_wipe_attempts(peer);
	while (peer->count > 0)
		peer_end_session(self->env, peer, 0);
	renew_soon(self, peer);
}

/* When the session's mesh key or either end's certificate went, or NEVER. */
static int64_t outdated_us(const struct core_env *env, uint16_t node,
			   const struct session_basis *basis)
{
	const struct trust *trust = env->settings.trust;

	if (!keyring_holds(&env->settings.keys, basis->mesh_key) ||
	    (basis->own_identity != 0 && basis->own_identity != trust_own_fingerprint(trust)))
		return env->started_us;
	if (trust_accepts_exchange_key(trust, node, basis->remote_key))
		return NEVER;
	return MAX(env->started_us, trust_find(trust, node)->certified_us);
}

static void review(struct sessions *self, struct peer *peer)
{
	if (trust_bars(self->env->settings.trust, peer->node)) {
		peer->doubted = true;
		raise_floor(self, peer, PROTECTION_AUTHENTICATED);
		end_all(self, peer);
	}
	for (struct peer_session *session = peer->sessions; session < peer->sessions + peer->count;
	     session++) {
		const int64_t since_us = outdated_us(self->env, peer->node, &session->basis);

		if (since_us == NEVER)
			continue;
		due_by(&session->ends_us, since_us + OUTDATED_KEPT_US);
		timer_arm(self->timer, session->ends_us);
		if (session == peer_sending(peer))
			renew_soon(self, peer);
	}
}

void sessions_review(struct sessions *self, uint16_t node)
{
	struct peer *peer = table_find(&self->peers, &node);

	if (peer != NULL)
		review(self, peer);
}

void sessions_forget(struct sessions *self, uint16_t node)
{
	struct peer *peer = table_find(&self->peers, &node);

	if (peer == NULL)
		return;
	end_all(self, peer);
	peer->floor = PROTECTION_NONE;
	peer->warned = false;
	peer_install_floor(self->env, node, PROTECTION_NONE);
	if (!peer->declined && !is_off(self))
		peer->patience_us = self->env->now_us + SESSION_PATIENCE_US;
	tell_sets(self, peer);
}

static void warn_of_downgrade(struct sessions *self, struct peer *peer)
{
	if (!peer->warned && self->env->settings.encryption != ENCRYPTION_REQUIRE)
		env_notify(self->env,
			   (struct core_event){PART_session, LEVEL_WARNING, "session", peer->node},
			   "node %u offers less protection than it did, so its traffic is refused: "
			   "if that is meant, run `braidctl forget %u`",
			   peer->node, peer->node);
	peer->warned = true;
}

/* The session is the one to send by, and the far end has just shown that it holds it. */
static void established(struct sessions *self, struct peer *peer,
			const struct peer_session *session)
{
	env_debug(self->env, session, "session %06x with node %u is in use", session->local_id,
		  peer->node);
	if (peer_handshakes_fail(peer))
		env_notify(self->env,
			   (struct core_event){PART_session, LEVEL_INFO, "session", peer->node},
			   "node %u answers handshakes again", peer->node);
	peer->doubted = peer->warned = false;
	peer->unanswered = 0;
	if (peer->wanted)
		schedule(self, peer,
			 self->env->now_us + env_jitter(self->env, SESSION_RENEW_US, 1, 1.25));
	raise_floor(self, peer, session->protection);
}

static void take_heard(struct sessions *self, struct peer *peer, uint32_t local_id)
{
	struct peer_session *session = peer_find_session(peer, local_id);
	bool is_news;

	if (session == NULL)
		return;
	is_news = !session->confirmed;
	session->heard_us = self->env->now_us;
	session->confirmed = true;
	if (is_news && session == peer_sending(peer))
		established(self, peer, session);
}

/* Brings what the data plane held into line with the setting, which a reload may have changed. */
static void review_adopted(struct sessions *self, struct peer *peer)
{
	const enum encryption setting = self->env->settings.encryption;
	const enum protection most = setting == ENCRYPTION_OFF            ? PROTECTION_NONE
				     : setting == ENCRYPTION_AUTHENTICATE ? PROTECTION_AUTHENTICATED
									  : PROTECTION_ENCRYPTED;
	const enum protection least = setting == ENCRYPTION_REQUIRE ? most : PROTECTION_NONE;

	for (unsigned int i = peer->count; i > 0; i--)
		if (peer->sessions[i - 1].protection > most ||
		    peer->sessions[i - 1].protection < least)
			peer_end_session(self->env, peer, i - 1);
	if (peer->floor > most) {
		peer->floor = most;
		peer_install_floor(self->env, peer->node, most);
	}
	/* Adopted sets may lead to it. The first renewal finds that out. */
	peer->wanted = true;
	tell_sets(self, peer);
	schedule(self, peer,
		 self->env->now_us + (peer->send_mode == SEND_SEALED
					      ? env_jitter(self->env, SESSION_FRESH_US, 0.5, 1)
					      : 0));
	review(self, peer);
}

static void take_synced(struct sessions *self)
{
	struct peer *peer;

	peer_install_floor(self->env, EVERY_NODE,
			   env_refuses_clear(self->env) ? PROTECTION_AUTHENTICATED
							: PROTECTION_NONE);
	TABLE_FOREACH(peer, &self->peers)
		review_adopted(self, peer);
}

static void adopt(struct sessions *self, const struct msg *msg)
{
	struct peer *peer =
		peer_get(self, msg->type == MSG_PEER ? msg->peer.node : msg->session.node);

	if (peer == NULL)
		return;
	if (msg->type == MSG_PEER)
		peer->floor = msg->peer.floor;
	else
		peer_adopt_session(peer, &msg->session);
	/* Adopted sets were built for this. */
	peer->send_mode = peer->floor > PROTECTION_NONE ? SEND_SEALED : SEND_CLEAR;
}

/* Anyone can make up the source of a clear frame, so such nodes may fill only half the table. */
static void take_clear_heard(struct sessions *self, uint16_t node)
{
	struct peer *peer = self->peers.count < PEERS_MAX / 2 ? peer_get(self, node)
							      : table_find(&self->peers, &node);

	if (peer != NULL)
		peer->clear_heard_us = self->env->now_us;
}

void sessions_report(struct sessions *self, const struct msg *msg)
{
	struct peer *peer;

	if (msg->type == MSG_SYNCED) {
		take_synced(self);
	} else if (msg->type == MSG_CLEAR_HEARD) {
		take_clear_heard(self, msg->peer.node);
	} else if (!self->env->synced) {
		adopt(self, msg);
	} else if (msg->type == MSG_SESSION) {
		peer = table_find(&self->peers, &msg->session.node);
		if (peer != NULL)
			take_heard(self, peer, msg->session.local_id);
	}
}

static void take_exchange(struct sessions *self, const struct session_message *message,
			  struct exchange *exchange)
{
	struct peer *peer = table_find(&self->peers, &message->source);

	if (!handshakes_read(&self->handshakes, peer, message, exchange))
		return;
	peer = peer_get(self, message->source);
	if (peer == NULL)
		return;
	if (!handshakes_finish(&self->handshakes, peer, message, exchange)) {
		warn_of_downgrade(self, peer);
		return;
	}
	/* An initiation may be a replay, so it changes nothing until a frame confirms it. */
	if (!exchange->initiator)
		return;
	peer->instance = exchange->other.instance;
	established(self, peer, peer_sending(peer));
}

/* A session's id is never used again, so replaying this message does nothing. */
static void take_lost(struct sessions *self, const struct session_message *message)
{
	struct peer *peer = table_find(&self->peers, &message->source);
	const struct peer_session *sending = peer != NULL ? peer_sending(peer) : NULL;

	if (!handshakes_check_lost(&self->handshakes, message, sending) || sending == NULL)
		return;
	if (peer->doubted) {
		self->env->counters.refused[REFUSED_handshake_stale]++;
		return;
	}
	env_debug(self->env, session, "node %u has lost session %06x", peer->node,
		  sending->local_id);
	peer->doubted = true;
	tell_sets(self, peer);
	renew_soon(self, peer);
}

void sessions_input(struct sessions *self, const struct msg_frame *frame)
{
	struct session_message message;
	struct exchange exchange;

	if (!session_message_read(&message, frame) || route_end(&message.route) != self->env->id) {
		self->env->counters.refused[REFUSED_handshake_malformed]++;
	} else if (is_off(self)) {
		self->env->counters.refused[REFUSED_handshake_refused] +=
			message.kind != SESSION_UNOPENED;
	} else if (message.kind == SESSION_UNOPENED) {
		handshakes_send_lost(&self->handshakes, &message);
	} else if (message.kind == SESSION_LOST) {
		take_lost(self, &message);
	} else if (message.kind == SESSION_INITIATION || message.kind == SESSION_RESPONSE) {
		take_exchange(self, &message, &exchange);
		explicit_bzero(&exchange, sizeof(exchange));
	} else {
		self->env->counters.refused[REFUSED_control_unknown]++;
	}
}

void sessions_note_capabilities(struct sessions *self, uint16_t node, uint32_t capabilities)
{
	struct peer *peer = is_off(self) ? NULL : peer_get(self, node);

	if (peer == NULL)
		return;
	peer->declined = !(capabilities & CAPABILITY_SESSIONS);
	if (peer->declined && peer->floor > PROTECTION_NONE)
		warn_of_downgrade(self, peer);
	if (peer->declined || peer->floor > PROTECTION_NONE)
		return;
	renew_soon(self, peer);
	raise_floor(self, peer, PROTECTION_AUTHENTICATED);
}

/* A node whose control plane has restarted may have lost its keys, so the session is renewed. */
void sessions_note_instance(struct sessions *self, uint16_t node, uint64_t instance)
{
	struct peer *peer = table_find(&self->peers, &node);

	if (peer == NULL || peer->instance == instance)
		return;
	peer->instance = instance;
	renew_soon(self, peer);
}

/*
 * A reply tells whether a node can seal, except over a static neighbour, whose paths are not
 * probed. One of those that has never said hello is a load generator or the like.
 */
static bool is_worth_trying(const struct sessions *self, const struct peer *peer,
			    const struct route *route)
{
	const struct neighbor *first = neighbor_find(self->handshakes.neighbors, route->hops[0]);

	return peer->floor > PROTECTION_NONE || env_refuses_clear(self->env) ||
	       (first != NULL && first->is_static && first->verified);
}

static void warn_of_failure(struct sessions *self, const struct peer *peer)
{
	if (peer->declined || peer->send_mode == SEND_CLEAR)
		return;
	env_notify(
		self->env, (struct core_event){PART_session, LEVEL_WARNING, "session", peer->node},
		"node %u answers no handshake, so %s: check its control plane, keys and identity",
		peer->node,
		peer->send_mode == SEND_SEALED ? "its session is not renewed"
					       : "its traffic is refused");
}

static void try_handshake(struct sessions *self, struct peer *peer)
{
	const int64_t now_us = self->env->now_us;
	struct session_route found;
	int64_t retry_us;

	if (!self->hooks.find_route(self->env->hook_context, peer->node, peer->tries, &found)) {
		peer->wanted = false;
		peer->due_us = NEVER;
		peer->unanswered = 0;
		peer_wipe_attempts(peer);
		return;
	}
	if (is_off(self) || (peer->declined && send_mode_of(self, peer) == SEND_CLEAR)) {
		peer->due_us = now_us + SESSION_RENEW_US;
		return;
	}
	if (is_worth_trying(self, peer, &found.route)) {
		handshakes_initiate(&self->handshakes, peer, &found.route);
		peer->tried_us = now_us;
		if (++peer->unanswered == SESSION_FAILING_TRIES)
			warn_of_failure(self, peer);
	}
	retry_us = MAX(SESSION_RETRY_FIRST_US, 2 * found.round_trip_us) << MIN(peer->tries, 8);
	peer->due_us = now_us + MIN(retry_us, SESSION_RETRY_LAST_US);
	peer->tries++;
}

static void sweep(struct sessions *self)
{
	struct peer *peer;

	self->swept_us = self->env->now_us;
	TABLE_FOREACH_REVERSE(peer, &self->peers) {
		/* A node that only sends clear text is listed for as long as a session would be. */
		if (self->env->now_us - peer->clear_heard_us > SESSION_RENEW_US)
			peer->clear_heard_us = LONG_AGO;
		if (!peer->wanted && peer->count == 0 && peer->floor == PROTECTION_NONE &&
		    peer->clear_heard_us == LONG_AGO)
			table_remove(&self->peers, peer);
	}
}

int64_t sessions_run(struct sessions *self)
{
	const int64_t now_us = self->env->now_us;
	int64_t due_us = NEVER;
	struct peer *peer;

	if (now_us - self->swept_us >= SESSION_SWEEP_US)
		sweep(self);
	TABLE_FOREACH(peer, &self->peers) {
		due_by(&due_us, peer_expire_sessions(self->env, peer));
		if (peer->due_us <= now_us)
			try_handshake(self, peer);
		tell_sets(self, peer);
		due_by(&due_us, MIN(peer->due_us, self->swept_us + SESSION_SWEEP_US));
		if (peer->patience_us > now_us)
			due_by(&due_us, peer->patience_us);
	}
	return due_us;
}
