/*
 * A tunnel port's peers and their sessions. The slow thread changes them, and the workers
 * read them under RCU. All I/O is through the hooks, and no clock is read.
 */
#pragma once

#include "dataplane/tunnel/path.h"
#include "dataplane/tunnel/session.h"

/* The low bits of a session's id are its place in the table. */
#define TUNNEL_SESSIONS_MAX 4096
#define PEER_CHAINS 256

struct tunnel_peer {
	struct mac mac;
	struct tunnel_peer *next;
	struct tunnel_session *session; /* to send by */
	struct tunnel_path *path;

	/* The workers'. Bytes are those of whole IP packets. */
	uint64_t rx_bytes, tx_bytes, tx_datagrams;
	int64_t move_told_us;

	/* The slow thread's own */
	_Alignas(64) uint64_t signal_bytes;
	uint32_t moves;
	int64_t heard_us, signalled_us;
	uint64_t datagrams_answered; /* how many had been sent when it was last heard */
};

struct dial;

struct tunnel_peers_hooks {
	/* Returns 0, or an errno. */
	int (*send)(void *context, const struct tunnel_path *path, const void *data, size_t size);
	/* Sets the path's interface. Returns false if it has no way outside the mesh. */
	bool (*route)(void *context, struct tunnel_path *path);
	/* Gives a dial a socket of its own, on a new port. Returns the `fd` for its paths. */
	int (*renew)(void *context, const struct dial *dial);
	void *context;
};

struct tunnel_peers {
	struct mac mac;
	struct tunnel_keys *keys;
	struct tunnel_session *sessions[TUNNEL_SESSIONS_MAX];
	struct tunnel_peer *chains[PEER_CHAINS];

	/* The slow thread's own */
	struct tunnel_peers_hooks hooks;
	struct tunnel_session *live; /* a list of all */
	struct noise_keypair instance;
	unsigned int count, next_slot;
};

static inline struct tunnel_session *tunnel_peers_session(const struct tunnel_peers *peers,
							  uint32_t id)
{
	struct tunnel_session *session = LOAD_ACQUIRE(peers->sessions[id % TUNNEL_SESSIONS_MAX]);

	return session != NULL && session->id == id ? session : NULL;
}

struct tunnel_peer *tunnel_peers_find(const struct tunnel_peers *peers, const struct mac *mac);

/* Walks the peers, from NULL to NULL. */
struct tunnel_peer *tunnel_peers_next(const struct tunnel_peers *peers,
				      const struct tunnel_peer *after);

#define PEERS_FOREACH(peer, peers) \
	for ((peer) = NULL; ((peer) = tunnel_peers_next(peers, peer)) != NULL;)

/* The rest is for the slow thread. */

void tunnel_peers_init(struct tunnel_peers *peers, struct mac mac, struct tunnel_peers_hooks hooks);
void tunnel_peers_clear(struct tunnel_peers *peers);
void tunnel_peers_drop(struct tunnel_peers *peers, const struct mac *mac);

/* Sessions that the new keys or setting would not have given last a few seconds more. */
void tunnel_peers_set_keys(struct tunnel_peers *peers, const struct msg_tunnel_keys *given,
			   int64_t now_us);

/* Our side of a new handshake. Returns false if there is no room for its session. */
bool tunnel_peers_begin_exchange(struct tunnel_peers *peers, struct exchange *exchange);

/* Answers an initiation. Its sender becomes a peer only when it uses the session. */
void tunnel_peers_answer(struct tunnel_peers *peers, const struct tunnel_handshake *initiation,
			 const struct tunnel_path *from, int64_t now_us);

/* Takes the session of an exchange that we began. NULL if it is refused. */
struct tunnel_peer *tunnel_peers_connect(struct tunnel_peers *peers,
					 const struct exchange *exchange,
					 const struct tunnel_path *from, int64_t now_us);

/* What the worker tells of an authentic datagram that confirms a session, moves a peer or signals.
 */
struct tunnel_arrival {
	struct tunnel_path from;
	uint32_t session;
	bool newest;
	uint8_t signal;
};

void tunnel_peers_take_arrival(struct tunnel_peers *peers, const struct tunnel_arrival *arrival,
			       int64_t now_us);

void tunnel_peers_signal(struct tunnel_peers *peers, struct tunnel_peer *peer,
			 enum tunnel_signal signal, int64_t now_us);

/* Looks again for the way to each peer, or only to those that had to be led round the mesh. */
void tunnel_peers_reroute(struct tunnel_peers *peers, bool all);

/* Notes who has been heard, and forgets what has long been silent. Call it every tick. */
void tunnel_peers_run(struct tunnel_peers *peers, int64_t now_us);
