/*
 * A tunnel port's peers and their sessions. The main thread changes them, and the port's worker
 * reads them under RCU. All I/O is through the hooks, and no clock is read.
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

	/* The worker's own. Bytes are those of whole IP packets. */
	uint64_t rx_bytes, tx_bytes, tx_datagrams;
	int64_t move_told_us;

	/* The main thread's own */
	_Alignas(64) uint64_t signal_bytes;
	uint32_t moves;
	int64_t heard_us, signalled_us;
	uint64_t datagrams_answered; /* how many had been sent when it was last heard */
};

struct roster_hooks {
	/* Returns 0, or an errno. */
	int (*send)(void *context, const struct tunnel_path *path, const void *data, size_t size);
	/* Sets the path's interface. Returns false if it has no way outside the mesh. */
	bool (*route)(void *context, struct tunnel_path *path);
	void *context;
};

struct roster {
	struct mac mac;
	struct tunnel_keys *keys;
	struct tunnel_session *sessions[TUNNEL_SESSIONS_MAX];
	struct tunnel_peer *chains[PEER_CHAINS];

	/* The main thread's own */
	struct roster_hooks hooks;
	struct tunnel_session *live; /* a list of all */
	struct noise_keypair instance;
	unsigned int count, next_slot;
};

static inline struct tunnel_session *roster_session(const struct roster *roster, uint32_t id)
{
	struct tunnel_session *session = LOAD_ACQUIRE(roster->sessions[id % TUNNEL_SESSIONS_MAX]);

	return session != NULL && session->id == id ? session : NULL;
}

struct tunnel_peer *roster_find(const struct roster *roster, const struct mac *mac);

/* Walks the peers, from NULL to NULL. */
struct tunnel_peer *roster_next(const struct roster *roster, const struct tunnel_peer *after);

#define PEERS_FOREACH(peer, roster) \
	for ((peer) = NULL; ((peer) = roster_next(roster, peer)) != NULL;)

/* The rest is for the main thread. */

void roster_init(struct roster *roster, struct mac mac, struct roster_hooks hooks);
void roster_clear(struct roster *roster);

/* Sessions that the new keys or setting would not have given last a few seconds more. */
void roster_set_keys(struct roster *roster, const struct msg_tunnel_keys *given, int64_t now_us);

/* Our side of a new handshake. Returns false if there is no room for its session. */
bool roster_begin_exchange(struct roster *roster, const struct tunnel_key *key,
			   struct exchange *exchange);

/* Answers an initiation. Its sender becomes a peer only when it uses the session. */
void roster_answer(struct roster *roster, const struct tunnel_handshake *initiation,
		   const struct tunnel_path *from, int64_t now_us);

/* Takes the session of an exchange that we began. NULL if it is refused. */
struct tunnel_peer *roster_connect(struct roster *roster, const struct exchange *exchange,
				   const struct tunnel_path *from, int64_t now_us);

/* What the worker tells of a true and fresh datagram, if there is anything to do about it. */
struct tunnel_news {
	struct tunnel_path from;
	uint32_t session;
	bool newest;
	uint8_t signal;
};

void roster_take_news(struct roster *roster, const struct tunnel_news *news, int64_t now_us);

void roster_signal(struct roster *roster, struct tunnel_peer *peer, enum tunnel_signal signal,
		   int64_t now_us);

/* Looks again for the way to each peer, or only to those that had to be led round the mesh. */
void roster_reroute(struct roster *roster, bool all);

/* Notes who has been heard, and forgets what has long been silent. Call it every tick. */
void roster_run(struct roster *roster, int64_t now_us);
