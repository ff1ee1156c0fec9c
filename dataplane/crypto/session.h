/*
 * The keys that one handshake gave, and their ratchet. Each direction has a hash chain that gives a
 * key for each epoch. The sender begins an epoch by volume, and the receiver follows, so a session
 * needs no control plane once it is made.
 */
#pragma once

#include "common/base/replay.h"
#include "common/ipc/messages.h"
#include "dataplane/crypto/cipher.h"

/* A receiver holds the keys of the last epoch, the present one, and two more. */
#define EPOCHS_HELD 4

_Static_assert(WORKERS_MAX <= SEAL_LANES, "each worker has a lane of its own");

struct session {
	struct session *older;
	uint32_t local_id, remote_id;
	enum protection protection;
	enum cipher cipher;
	struct cipher_key *sending;
	struct cipher_key *receiving[EPOCHS_HELD]; /* by epoch; NULL while one is replaced */
	uint8_t epoch;                             /* the present one, for receiving */

	/* Workers write these, seldom. */
	bool confirmed; /* the far end is known to have the keys */
	uint8_t epoch_heard;
	int64_t heard_us; /* to the second */

	/* The main thread's */
	struct session_basis basis;
	int64_t reported_us;
	bool is_ratcheting;
	uint8_t epochs_withdrawn;
	uint64_t epoch_began; /* the packets sent by then */
	uint8_t send_chain[SESSION_KEY_BYTES], receive_chain[SESSION_KEY_BYTES];
	struct cipher_key send_keys[2], receive_keys[EPOCHS_HELD];

	struct {
		uint64_t counter;
	} __attribute__((aligned(64))) lanes[SEAL_LANES];
	struct replay_wide_window windows[SEAL_LANES];
};

/* All for the main thread. */

/* NULL if there is no memory, or this CPU lacks the cipher. */
struct session *session_create(const struct msg_session *keys);

/* No worker may still be using it. */
void session_destroy(void *session);

/* Moves either direction on to the keys that are due, and after a grace period wipes the old. */
void session_ratchet(struct session *session);
