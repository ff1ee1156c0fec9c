/* The key exchange: writes and checks the messages of a handshake, and settles its terms. */
#pragma once

#include "controlplane/core/session/peer.h"
#include "controlplane/core/session/session_message.h"

#define INITIATIONS_REMEMBERED 4096

/* Whether `node` may hold a session by this X25519 key. A responder has only a claim to go by. */
typedef bool session_acceptor(void *context, uint16_t node,
			      const uint8_t public_key[NOISE_KEY_BYTES], const uint8_t *credential,
			      size_t size);

struct exchange {
	struct core_env *env;
	struct neighbors *neighbors;
	session_acceptor *accepts; /* or NULL */

	struct noise_keypair own;
	uint8_t credential[CREDENTIAL_MAX];
	size_t credential_size;

	struct budget budget;
	uint64_t answered[INITIATIONS_REMEMBERED]; /* the start of each one's ephemeral key */
	unsigned int answered_count;
};

/* A message that has passed its checks. The caller wipes its `noise`. */
struct opened {
	struct noise noise;
	struct terms terms;
	uint8_t part;
	uint8_t payload[FRAME_MAX];
};

void exchange_initiate(struct exchange *self, struct peer *peer, const struct route *route);

/* Both count what they refuse. `peer` may be NULL. */
bool exchange_open_initiation(struct exchange *self, const struct session_message *message,
			      struct opened *opened);
bool exchange_open_response(struct exchange *self, struct peer *peer,
			    const struct session_message *message, struct opened *opened);

/* Installs the session, and answers an initiation. False if the terms are not acceptable. */
bool exchange_finish(struct exchange *self, struct peer *peer,
		     const struct session_message *message, struct opened *opened);

/* Tells the source of a sealed frame that this node lacks its session. */
void exchange_send_lost(struct exchange *self, const struct session_message *unopened);
bool exchange_check_lost(struct exchange *self, const struct session_message *message);
