#include "dataplane/tunnel/peers.h"

#include "dataplane/base/rcu.h"

static unsigned int chain_of(const struct mac *mac)
{
	return tunnel_mac_node(mac) % PEER_CHAINS;
}

struct tunnel_peer *tunnel_peers_find(const struct tunnel_peers *peers, const struct mac *mac)
{
	struct tunnel_peer *peer = LOAD_ACQUIRE(peers->chains[chain_of(mac)]);

	while (peer != NULL && !mac_equal(&peer->mac, mac))
		peer = LOAD_ACQUIRE(peer->next);
	return peer;
}

struct tunnel_peer *tunnel_peers_next(const struct tunnel_peers *peers,
				      const struct tunnel_peer *after)
{
	struct tunnel_peer *peer = after != NULL ? LOAD_ACQUIRE(after->next) : NULL;

	for (unsigned int chain = after != NULL ? chain_of(&after->mac) + 1 : 0;
	     peer == NULL && chain < PEER_CHAINS; chain++)
		peer = LOAD_ACQUIRE(peers->chains[chain]);
	return peer;
}

static void close_session(struct tunnel_peers *peers, struct tunnel_session *session)
{
	struct tunnel_session **last = &peers->live;

	while (*last != session)
		last = &(*last)->next;
	*last = session->next;
	STORE_RELEASE(peers->sessions[session->id % TUNNEL_SESSIONS_MAX], NULL);
	rcu_call(SLOW_THREAD, free_secret, session);
}

/* One may be closed on the way, since it is freed only later. */
#define SESSIONS_FOREACH(session, peers) \
	for ((session) = (peers)->live; (session) != NULL; (session) = (session)->next)

static void close_sessions_of(struct tunnel_peers *peers, const struct tunnel_peer *peer)
{
	struct tunnel_session *session;

	SESSIONS_FOREACH(session, peers)
		if (session->peer == peer)
			close_session(peers, session);
}

static void remove_peer(struct tunnel_peers *peers, struct tunnel_peer *peer)
{
	struct tunnel_peer **last = &peers->chains[chain_of(&peer->mac)];

	while (*last != peer)
		last = &(*last)->next;
	STORE_RELEASE(*last, peer->next);
	peers->count--;
	close_sessions_of(peers, peer);
	rcu_call(SLOW_THREAD, free, peer->path);
	rcu_call(SLOW_THREAD, free, peer);
}

void tunnel_peers_drop(struct tunnel_peers *peers, const struct mac *mac)
{
	struct tunnel_peer *peer = tunnel_peers_find(peers, mac);

	if (peer != NULL)
		remove_peer(peers, peer);
}

void tunnel_peers_init(struct tunnel_peers *peers, struct mac mac, struct tunnel_peers_hooks hooks)
{
	*peers = (struct tunnel_peers){
		.keys = xcalloc(1, sizeof(*peers->keys)), .hooks = hooks, .mac = mac};
	randombytes_buf(peers->instance.secret, sizeof(peers->instance.secret));
	noise_keypair_set(&peers->instance, peers->instance.secret);
}

void tunnel_peers_clear(struct tunnel_peers *peers)
{
	struct tunnel_peer *peer;

	PEERS_FOREACH(peer, peers)
		remove_peer(peers, peer);
	while (peers->live != NULL)
		close_session(peers, peers->live);
	rcu_call(SLOW_THREAD, free_secret, peers->keys);
}

static uint8_t own_flags(const struct tunnel_keys *keys)
{
	return terms_flags(keys->encryption, cipher_library != NULL) | TERMS_TAKES_SEALED;
}

void tunnel_peers_set_keys(struct tunnel_peers *peers, const struct msg_tunnel_keys *given,
			   int64_t now_us)
{
	struct tunnel_keys *before = peers->keys, *keys = xcalloc(1, sizeof(*keys));
	struct tunnel_session *session;

	tunnel_keys_derive(keys, given);
	SESSIONS_FOREACH(session, peers)
		if (!tunnel_keys_hold(keys, session->psk) || own_flags(keys) != own_flags(before))
			session->outdated_us = MIN(session->outdated_us, now_us);
	STORE_RELEASE(peers->keys, keys);
	rcu_call(SLOW_THREAD, free_secret, before);
}

bool tunnel_peers_begin_exchange(struct tunnel_peers *peers, struct exchange *exchange)
{
	/*
	 * Slots are taken in turn, so an attempt's slot is still free when its answer comes. A
	 * session that has gone unused for a whole round gives way, since a replay may have opened
	 * it.
	 */
	for (unsigned int tried = 0; tried < TUNNEL_SESSIONS_MAX; tried++) {
		const uint32_t slot = peers->next_slot++ % TUNNEL_SESSIONS_MAX;
		struct tunnel_session *there = peers->sessions[slot];
		uint32_t id;

		if (there != NULL && there->peer != NULL)
			continue;
		if (there != NULL) {
			main_drop(DROP_tunnel_table_full);
			close_session(peers, there);
		}
		id = (randombytes_random() * TUNNEL_SESSIONS_MAX + slot) & SESSION_ID_MAX;
		*exchange = (struct exchange){.own = {id, own_flags(peers->keys),
						      tunnel_mac_node(&peers->mac),
						      tunnel_mac_port(&peers->mac)}};
		return true;
	}
	main_drop(DROP_tunnel_table_full);
	return false;
}

static bool is_instance(const struct tunnel_peer *peer, const uint8_t instance[NOISE_KEY_BYTES])
{
	return memcmp(peer->session->instance, instance, NOISE_KEY_BYTES) == 0;
}

static enum drop refusal(const struct tunnel_peers *peers, const struct mac *mac,
			 const uint8_t instance[NOISE_KEY_BYTES], int64_t now_us)
{
	const struct tunnel_peer *peer = tunnel_peers_find(peers, mac);

	if (tunnel_mac_node(mac) == tunnel_mac_node(&peers->mac))
		return DROP_tunnel_duplicate;
	if (peer == NULL)
		return peers->count < NEIGHBORS_MAX ? DROP_NONE : DROP_tunnel_table_full;
	if (!is_instance(peer, instance) && now_us - peer->heard_us < TUNNEL_RUNNING_US)
		return DROP_tunnel_duplicate;
	return DROP_NONE;
}

static bool admits(const struct tunnel_peers *peers, const struct mac *mac,
		   const uint8_t instance[NOISE_KEY_BYTES], int64_t now_us)
{
	const enum drop fault = refusal(peers, mac, instance, now_us);

	if (fault != DROP_NONE)
		main_drop(fault);
	return fault == DROP_NONE;
}

static bool admits_exchange(const struct tunnel_peers *peers, const struct exchange *exchange,
			    int64_t now_us)
{
	const struct mac mac = tunnel_mac(exchange->other.node, exchange->other.port);

	return peers->sessions[exchange->own.session % TUNNEL_SESSIONS_MAX] == NULL &&
	       admits(peers, &mac, exchange->noise.remote_static, now_us);
}

static struct tunnel_session *open_session(struct tunnel_peers *peers,
					   const struct exchange *exchange, int64_t now_us)
{
	struct tunnel_session *session = tunnel_session_create(exchange, now_us);

	session->next = peers->live;
	peers->live = session;
	STORE_RELEASE(peers->sessions[session->id % TUNNEL_SESSIONS_MAX], session);
	return session;
}

static void set_path(struct tunnel_peers *peers, struct tunnel_peer *peer, struct tunnel_path path)
{
	struct tunnel_path *before = peer->path, *next;

	peers->hooks.route(peers->hooks.context, &path);
	if (before != NULL && path_has_same_ends(before, &path) &&
	    before->ifindex == path.ifindex && before->fd == path.fd)
		return;
	peer->moves += before != NULL && !path_has_same_ends(before, &path);
	next = xcalloc(1, sizeof(*next));
	*next = path;
	STORE_RELEASE(peer->path, next);
	rcu_call(SLOW_THREAD, free, before);
}

/* The other end has proved that it holds the session's keys. */
static struct tunnel_peer *confirm(struct tunnel_peers *peers, struct tunnel_session *session,
				   const struct tunnel_path *from, int64_t now_us)
{
	struct tunnel_peer *peer = tunnel_peers_find(peers, &session->remote_mac);

	if (peer == NULL) {
		struct tunnel_peer **chain = &peers->chains[chain_of(&session->remote_mac)];

		peer = xcalloc_lines(sizeof(*peer));
		*peer = (struct tunnel_peer){session->remote_mac, *chain, session};
		set_path(peers, peer, *from);
		STORE_RELEASE(*chain, peer);
		peers->count++;
	} else if (!is_instance(peer, session->instance)) {
		close_sessions_of(peers, peer);
		STORE_RELEASE(peer->session, session);
	} else if (session->made_us >= peer->session->made_us) {
		STORE_RELEASE(peer->session, session);
	}
	if (peer->session == session)
		set_path(peers, peer, *from);
	peer->heard_us = now_us;
	STORE_RELEASE(session->peer, peer);
	return peer;
}

void tunnel_peers_answer(struct tunnel_peers *peers, const struct tunnel_handshake *initiation,
			 const struct tunnel_path *from, int64_t now_us)
{
	const struct tunnel_key *key = handshake_find_key(peers->keys, initiation);
	struct tunnel_handshake response;
	struct tunnel_path back = *from;
	struct exchange exchange;

	if (key == NULL || !tunnel_peers_begin_exchange(peers, &exchange))
		return;
	if (!handshake_read_initiation(&exchange, key, initiation)) {
		main_drop(DROP_tunnel_stranger);
	} else if (admits_exchange(peers, &exchange, now_us) &&
		   peers->hooks.route(peers->hooks.context, &back) &&
		   handshake_write_response(&exchange, key, &peers->instance, &response)) {
		open_session(peers, &exchange, now_us);
		peers->hooks.send(peers->hooks.context, &back, &response, sizeof(response));
	}
	sodium_memzero(&exchange, sizeof(exchange));
}

struct tunnel_peer *tunnel_peers_connect(struct tunnel_peers *peers,
					 const struct exchange *exchange,
					 const struct tunnel_path *from, int64_t now_us)
{
	if (!tunnel_keys_hold(peers->keys, exchange->psk) ||
	    exchange->own.flags != own_flags(peers->keys) ||
	    !admits_exchange(peers, exchange, now_us))
		return NULL;
	return confirm(peers, open_session(peers, exchange, now_us), from, now_us);
}

void tunnel_peers_signal(struct tunnel_peers *peers, struct tunnel_peer *peer,
			 enum tunnel_signal signal, int64_t now_us)
{
	uint8_t datagram[TUNNEL_OVERHEAD + 1];

	peer->signalled_us = now_us;
	if (tunnel_session_encrypt(peer->session, TUNNEL_SIGNAL, &(uint8_t){signal}, 1, datagram) &&
	    peers->hooks.send(peers->hooks.context, peer->path, datagram, sizeof(datagram)) == 0)
		peer->signal_bytes += path_packet_size(peer->path, sizeof(datagram));
}

void tunnel_peers_take_arrival(struct tunnel_peers *peers, const struct tunnel_arrival *arrival,
			       int64_t now_us)
{
	struct tunnel_session *session = tunnel_peers_session(peers, arrival->session);

	if (session == NULL)
		return;
	if (session->peer == NULL) {
		if (!admits(peers, &session->remote_mac, session->instance, now_us)) {
			close_session(peers, session);
			return;
		}
		confirm(peers, session, &arrival->from, now_us);
	} else if (arrival->newest && !path_has_same_ends(session->peer->path, &arrival->from)) {
		set_path(peers, session->peer, arrival->from);
	}
	if (arrival->signal == SIGNAL_PING)
		tunnel_peers_signal(peers, session->peer, SIGNAL_PONG, now_us);
	if (arrival->signal == SIGNAL_REDIAL)
		session->given_up = true;
}

void tunnel_peers_reroute(struct tunnel_peers *peers, bool all)
{
	struct tunnel_peer *peer;

	PEERS_FOREACH(peer, peers)
		if (all || peer->path->ifindex != 0)
			set_path(peers, peer, *peer->path);
}

static void warn(struct tunnel_peers *peers, struct tunnel_peer *peer, int64_t now_us)
{
	const bool outdated = peer->session->outdated_us != NEVER;
	const bool deaf = now_us - peer->heard_us >= TUNNEL_DEAF_US &&
			  LOAD(peer->tx_datagrams) - peer->datagrams_answered >= 8;
	const bool pinged = peer->signalled_us > peer->heard_us;

	if ((!outdated && !deaf) || now_us - peer->signalled_us < TUNNEL_SIGNAL_GAP_US)
		return;
	if (pinged)
		peer->datagrams_answered = LOAD(peer->tx_datagrams);
	tunnel_peers_signal(peers, peer, outdated || pinged ? SIGNAL_REDIAL : SIGNAL_PING, now_us);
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
	return (peer != NULL ? peer->heard_us : now_us) - session->heard_us >=
		       TUNNEL_SPARE_KEPT_US ||
	       now_us - session->replaced_us >= TUNNEL_REPLACED_KEPT_US ||
	       now_us - session->outdated_us >= TUNNEL_OUTDATED_KEPT_US;
}

void tunnel_peers_run(struct tunnel_peers *peers, int64_t now_us)
{
	struct tunnel_session *session;
	struct tunnel_peer *peer;

	SESSIONS_FOREACH(session, peers) {
		note_hearing(session, now_us);
		/* Handshakes that crossed are closer than this. */
		if (session->peer != NULL &&
		    session->peer->session->made_us - session->made_us > TUNNEL_SPARE_KEPT_US)
			session->replaced_us = MIN(session->replaced_us, now_us);
		if (is_superseded(session, now_us))
			close_session(peers, session);
	}
	PEERS_FOREACH(peer, peers) {
		const int64_t outdated_for_us = now_us - peer->session->outdated_us;

		if (now_us - peer->heard_us >= TUNNEL_PEER_KEPT_US ||
		    outdated_for_us >= TUNNEL_OUTDATED_KEPT_US)
			remove_peer(peers, peer);
		else
			warn(peers, peer, now_us);
	}
}
