/* The keys and counters that one handshake gives. Any worker may use them. */
#pragma once

#include "common/base/replay.h"
#include "dataplane/crypto/cipher.h"
#include "dataplane/tunnel/handshake.h"
#include "dataplane/tunnel/timers.h"

struct tunnel_peer;

struct tunnel_session {
	struct cipher_key send_key, receive_key;
	uint32_t id, remote_id;
	bool readable;
	bool takes_sealed; /* TUNNEL_SEALED may be sent, both ways */
	struct mac remote_mac;
	struct tunnel_peer *peer; /* NULL until the other end has used it */

	uint64_t sent;
	uint64_t received; /* one above the highest counter */
	struct replay_wide_window window;

	/* The slow thread's own */
	struct tunnel_session *next;
	uint8_t psk[NOISE_KEY_BYTES];
	uint8_t instance[NOISE_KEY_BYTES]; /* a key that the other data plane made as it started */
	int64_t made_us, heard_us;
	int64_t outdated_us; /* when its key or setting was withdrawn, or NEVER */
	int64_t replaced_us; /* when a renewal took its place, or NEVER */
	bool given_up;       /* by the other end */
	uint64_t received_seen;
};

struct tunnel_session *tunnel_session_create(const struct exchange *exchange, int64_t now_us);

/* Whether it is time for a new handshake. */
bool tunnel_session_needs_renewal(const struct tunnel_session *session, int64_t now_us);

/* Writes TUNNEL_OVERHEAD more bytes than `size`. Fails only once the counter has run out. */
bool tunnel_session_encrypt(struct tunnel_session *session, enum tunnel_kind kind, const void *text,
			    size_t size, uint8_t *datagram);

/* In place. `size` is at least TUNNEL_OVERHEAD. `newest`: no later one has arrived before it. */
enum drop tunnel_session_decrypt(struct tunnel_session *session, uint8_t *datagram, size_t size,
				 bool *newest);
