#include "dataplane/tunnel/roster.h"

#include "dataplane/base/rcu.h"

/* Several keepalives. */
#define PEER_LASTS_US (120 * SEC)

/* For a session that is not yet in use, or no longer. */
#define SPARE_LASTS_US (10 * SEC)
#define OUTDATED_LASTS_US (5 * SEC)
#define SIGNAL_GAP_US SEC

/* A peer that still hears us cannot tell that we no longer hear it. */
#define DEAF_DATAGRAMS 8
#define DEAF_AFTER_US (2 * SEC)

/* A working link is heard more often than this, so whoever claims its place is not its restart. */
#define RUNNING_US (1200 * MSEC)

static unsigned int chain_of(const struct mac *mac)
{
	return tunnel_mac_node(mac) % PEER_CHAINS;
}

struct tunnel_peer *roster_find(const struct roster *roster, const struct mac *mac)
{
	struct tunnel_peer *peer = LOAD_ACQUIRE(roster->chains[chain_of(mac)]);

	while (peer != NULL && !mac_equal(&peer->mac, mac))
		peer = LOAD_ACQUIRE(peer->next);
	return peer;
}

struct tunnel_peer *roster_next(const struct roster *roster, const struct tunnel_peer *after)
{
	struct tunnel_peer *peer = after != NULL ? LOAD_ACQUIRE(after->next) : NULL;

	for (unsigned int chain = after != NULL ? chain_of(&after->mac) + 1 : 0;
	     peer == NULL && chain < PEER_CHAINS; chain++)
		peer = LOAD_ACQUIRE(roster->chains[chain]);
	return peer;
}

static void close_session(struct roster *roster, struct tunnel_session *session)
{
	struct tunnel_session **last = &roster->live;

	while (*last != session)
		last = &(*last)->next;
	*last = session->next;
	STORE_RELEASE(roster->sessions[session->id % TUNNEL_SESSIONS_MAX], NULL);
	rcu_retire_secret(session, sizeof(*session));
}

/* One may be closed on the way, since it is freed only later. */
#define SESSIONS_FOREACH(session, roster) \
	for ((session) = (roster)->live; (session) != NULL; (session) = (session)->next)

static void close_sessions_of(struct roster *roster, const struct tunnel_peer *peer)
{
	struct tunnel_session *session;

	SESSIONS_FOREACH(session, roster)
		if (session->peer == peer)
			close_session(roster, session);
}

static void remove_peer(struct roster *roster, struct tunnel_peer *peer)
{
	struct tunnel_peer **last = &roster->chains[chain_of(&peer->mac)];

	while (*last != peer)
		last = &(*last)->next;
	STORE_RELEASE(*last, peer->next);
	roster->count--;
	close_sessions_of(roster, peer);
	rcu_retire(peer->path);
	rcu_retire(peer);
}

void roster_init(struct roster *roster, struct mac mac, struct roster_hooks hooks)
{
	*roster = (struct roster){
		.keys = xcalloc(1, sizeof(*roster->keys)), .hooks = hooks, .mac = mac};
	randombytes_buf(roster->instance.secret, sizeof(roster->instance.secret));
	noise_keypair_set(&roster->instance, roster->instance.secret);
}

void roster_clear(struct roster *roster)
{
	struct tunnel_peer *peer;

	PEERS_FOREACH(peer, roster)
		remove_peer(roster, peer);
	while (roster->live != NULL)
		close_session(roster, roster->live);
	rcu_retire_secret(roster->keys, sizeof(*roster->keys));
}

static uint8_t terms_flags(enum encryption encryption)
{
	return (cipher_library != NULL ? TERMS_HAS_AES : 0) |
	       (encryption == ENCRYPTION_AUTHENTICATE ? TERMS_READABLE : 0) |
	       (encryption == ENCRYPTION_OFF ? TERMS_INDIFFERENT : 0);
}

void roster_set_keys(struct roster *roster, const struct msg_tunnel_keys *given, int64_t now_us)
{
	struct tunnel_keys *before = roster->keys, *keys = xcalloc(1, sizeof(*keys));
	struct tunnel_session *session;

	tunnel_keys_derive(keys, given);
	SESSIONS_FOREACH(session, roster)
		if (!tunnel_keys_hold(keys, &session->key) ||
		    terms_flags(keys->encryption) != terms_flags(before->encryption))
			session->outdated_us = MIN(session->outdated_us, now_us);
	STORE_RELEASE(roster->keys, keys);
	rcu_retire_secret(before, sizeof(*before));
}

bool roster_begin_exchange(struct roster *roster, const struct tunnel_key *key,
			   struct exchange *exchange)
{
	/* Places are taken in turn, so one that an attempt has named is free when it is answered.
	 */
	for (unsigned int tried = 0; tried < TUNNEL_SESSIONS_MAX; tried++) {
		const uint32_t slot = roster->next_slot++ % TUNNEL_SESSIONS_MAX;
		uint32_t id;

		if (roster->sessions[slot] != NULL)
			continue;
		id = (randombytes_random() * TUNNEL_SESSIONS_MAX + slot) & SESSION_ID_MAX;
		*exchange = (struct exchange){.key = *key,
					      .own = {htobe32(id),
						      htobe16(tunnel_mac_node(&roster->mac)),
						      tunnel_mac_port(&roster->mac),
						      terms_flags(roster->keys->encryption)}};
		return true;
	}
	main_drop(DROP_tunnel_table_full);
	return false;
}

static bool is_instance(const struct tunnel_peer *peer, const uint8_t instance[NOISE_KEY_BYTES])
{
	return memcmp(peer->session->instance, instance, NOISE_KEY_BYTES) == 0;
}

static enum drop refusal(const struct roster *roster, const struct mac *mac,
			 const uint8_t instance[NOISE_KEY_BYTES], int64_t now_us)
{
	const struct tunnel_peer *peer = roster_find(roster, mac);

	if (tunnel_mac_node(mac) == tunnel_mac_node(&roster->mac))
		return DROP_tunnel_duplicate;
	if (peer == NULL)
		return roster->count < NEIGHBORS_MAX ? DROP_NONE : DROP_tunnel_table_full;
	if (!is_instance(peer, instance) && now_us - peer->heard_us < RUNNING_US)
		return DROP_tunnel_duplicate;
	return DROP_NONE;
}

static bool admits(const struct roster *roster, const struct mac *mac,
		   const uint8_t instance[NOISE_KEY_BYTES], int64_t now_us)
{
	const enum drop fault = refusal(roster, mac, instance, now_us);

	if (fault != DROP_NONE)
		main_drop(fault);
	return fault == DROP_NONE;
}

static bool admits_exchange(const struct roster *roster, const struct exchange *exchange,
			    int64_t now_us)
{
	const struct mac mac = tunnel_mac(be16toh(exchange->other.node_be), exchange->other.port);

	return roster->sessions[be32toh(exchange->own.session_be) % TUNNEL_SESSIONS_MAX] == NULL &&
	       admits(roster, &mac, exchange->noise.remote_static, now_us);
}

static struct tunnel_session *open_session(struct roster *roster, const struct exchange *exchange,
					   bool initiator, int64_t now_us)
{
	struct tunnel_session *session = tunnel_session_create(exchange, initiator, now_us);

	session->next = roster->live;
	roster->live = session;
	STORE_RELEASE(roster->sessions[session->id % TUNNEL_SESSIONS_MAX], session);
	return session;
}

static void set_path(struct roster *roster, struct tunnel_peer *peer, struct tunnel_path path)
{
	struct tunnel_path *before = peer->path, *next;

	roster->hooks.route(roster->hooks.context, &path);
	if (before != NULL && path_has_same_ends(before, &path) && before->ifindex == path.ifindex)
		return;
	peer->moves += before != NULL && !path_has_same_ends(before, &path);
	next = xcalloc(1, sizeof(*next));
	*next = path;
	STORE_RELEASE(peer->path, next);
	rcu_retire(before);
}

/* The other end has proved that it holds the session's keys. */
static struct tunnel_peer *confirm(struct roster *roster, struct tunnel_session *session,
				   const struct tunnel_path *from, int64_t now_us)
{
	struct tunnel_peer *peer = roster_find(roster, &session->remote_mac);

	if (peer == NULL) {
		struct tunnel_peer **chain = &roster->chains[chain_of(&session->remote_mac)];

		peer = xcalloc_lines(sizeof(*peer));
		*peer = (struct tunnel_peer){session->remote_mac, *chain, session};
		set_path(roster, peer, *from);
		STORE_RELEASE(*chain, peer);
		roster->count++;
	} else if (!is_instance(peer, session->instance)) {
		close_sessions_of(roster, peer);
		STORE_RELEASE(peer->session, session);
	} else if (session->made_us >= peer->session->made_us) {
		STORE_RELEASE(peer->session, session);
	}
	if (peer->session == session)
		set_path(roster, peer, *from);
	peer->heard_us = now_us;
	STORE_RELEASE(session->peer, peer);
	return peer;
}

void roster_answer(struct roster *roster, const struct tunnel_handshake *initiation,
		   const struct tunnel_path *from, int64_t now_us)
{
	const struct tunnel_key *key = handshake_screen(roster->keys, initiation);
	struct tunnel_handshake response;
	struct tunnel_path back = *from;
	struct exchange exchange;

	if (key == NULL || !roster_begin_exchange(roster, key, &exchange))
		return;
	if (!handshake_read_initiation(&exchange, initiation)) {
		main_drop(DROP_tunnel_stranger);
	} else if (admits_exchange(roster, &exchange, now_us) &&
		   roster->hooks.route(roster->hooks.context, &back) &&
		   handshake_write_response(&exchange, &roster->instance, &response)) {
		open_session(roster, &exchange, false, now_us);
		roster->hooks.send(roster->hooks.context, &back, &response, sizeof(response));
	}
	sodium_memzero(&exchange, sizeof(exchange));
}

struct tunnel_peer *roster_connect(struct roster *roster, const struct exchange *exchange,
				   const struct tunnel_path *from, int64_t now_us)
{
	if (!tunnel_keys_hold(roster->keys, &exchange->key) ||
	    exchange->own.flags != terms_flags(roster->keys->encryption) ||
	    !admits_exchange(roster, exchange, now_us))
		return NULL;
	return confirm(roster, open_session(roster, exchange, true, now_us), from, now_us);
}

void roster_signal(struct roster *roster, struct tunnel_peer *peer, enum tunnel_signal signal,
		   int64_t now_us)
{
	uint8_t datagram[TUNNEL_OVERHEAD + 1];

	peer->signalled_us = now_us;
	if (tunnel_session_seal(peer->session, TUNNEL_SIGNAL, &(uint8_t){signal}, 1, datagram) &&
	    roster->hooks.send(roster->hooks.context, peer->path, datagram, sizeof(datagram)) == 0)
		peer->signal_bytes += path_packet_size(peer->path, sizeof(datagram));
}

void roster_take_news(struct roster *roster, const struct tunnel_news *news, int64_t now_us)
{
	struct tunnel_session *session = roster_session(roster, news->session);

	if (session == NULL)
		return;
	if (session->peer == NULL) {
		if (!admits(roster, &session->remote_mac, session->instance, now_us)) {
			close_session(roster, session);
			return;
		}
		confirm(roster, session, &news->from, now_us);
	} else if (news->newest && !path_has_same_ends(session->peer->path, &news->from)) {
		set_path(roster, session->peer, news->from);
	}
	if (news->signal == SIGNAL_PING)
		roster_signal(roster, session->peer, SIGNAL_PONG, now_us);
	if (news->signal == SIGNAL_REDIAL)
		session->given_up = true;
}

void roster_reroute(struct roster *roster, bool all)
{
	struct tunnel_peer *peer;

	PEERS_FOREACH(peer, roster)
		if (all || peer->path->ifindex != 0)
			set_path(roster, peer, *peer->path);
}

static void warn(struct roster *roster, struct tunnel_peer *peer, int64_t now_us)
{
	const bool outdated = peer->session->outdated_us != NEVER;
	const bool deaf = now_us - peer->heard_us >= DEAF_AFTER_US &&
			  LOAD(peer->tx_datagrams) - peer->datagrams_answered >= DEAF_DATAGRAMS;
	const bool pinged = peer->signalled_us > peer->heard_us;

	if ((!outdated && !deaf) || now_us - peer->signalled_us < SIGNAL_GAP_US)
		return;
	if (pinged)
		peer->datagrams_answered = LOAD(peer->tx_datagrams);
	roster_signal(roster, peer, outdated || pinged ? SIGNAL_REDIAL : SIGNAL_PING, now_us);
}

static void note_hearing(struct tunnel_session *session, int64_t now_us)
{
	const uint64_t received = LOAD(session->received);

	if (received == session->received_seen)
		return;
	session->received_seen = received;
	session->heard_us = now_us;
	if (session->peer == NULL)
		return;
	session->peer->heard_us = now_us;
	session->peer->datagrams_answered = LOAD(session->peer->tx_datagrams);
}

/* Two ends that dial each other may each send by another session, however long they are idle. */
static bool is_superseded(const struct tunnel_session *session, int64_t now_us)
{
	const struct tunnel_peer *peer = session->peer;

	if (peer != NULL && peer->session == session)
		return false;
	return (peer != NULL ? peer->heard_us : now_us) - session->heard_us >= SPARE_LASTS_US ||
	       now_us - session->outdated_us >= OUTDATED_LASTS_US;
}

void roster_run(struct roster *roster, int64_t now_us)
{
	struct tunnel_session *session;
	struct tunnel_peer *peer;

	SESSIONS_FOREACH(session, roster) {
		note_hearing(session, now_us);
		if (is_superseded(session, now_us))
			close_session(roster, session);
	}
	PEERS_FOREACH(peer, roster) {
		const int64_t outdated_for_us = now_us - peer->session->outdated_us;

		if (now_us - peer->heard_us >= PEER_LASTS_US ||
		    outdated_for_us >= OUTDATED_LASTS_US)
			remove_peer(roster, peer);
		else
			warn(roster, peer, now_us);
	}
}
