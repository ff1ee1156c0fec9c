/*
 * The two datagrams that open a tunnel's session. Each is a Noise message behind a cheap tag, by
 * which a worker turns strangers away before they cost the main thread anything.
 */
#pragma once

#include "common/ipc/messages.h"
#include "common/noise/noise.h"
#include "common/wire/tunnel.h"

#include <sodium.h>

struct tunnel_keys {
	unsigned int count;
	struct tunnel_key {
		uint8_t shared[NOISE_KEY_BYTES];
		uint8_t screen[crypto_shorthash_KEYBYTES];
	} keys[TUNNEL_KEYS_MAX];
	enum encryption encryption;
};

enum terms_flags {
	TERMS_HAS_AES = 1,
	TERMS_READABLE = 2,    /* it must not encrypt */
	TERMS_INDIFFERENT = 4, /* it need not */
};

/* What each end says of itself. */
struct tunnel_terms {
	uint32_t session_be; /* by which it will receive */
	uint16_t node_be;
	uint8_t port;
	uint8_t flags;
} __attribute__((packed));

struct tunnel_handshake {
	uint32_t label_be; /* with the initiator's session */
	uint8_t message[NOISE_OVERHEAD + sizeof(struct tunnel_terms)];
	uint8_t tag[crypto_shorthash_BYTES];
} __attribute__((packed, may_alias));

/* One end of a handshake in progress. The caller sets the first two, and wipes it afterwards. */
struct exchange {
	struct tunnel_key key;
	struct tunnel_terms own, other;
	struct noise noise;
};

void tunnel_keys_derive(struct tunnel_keys *keys, const struct msg_tunnel_keys *given);
bool tunnel_keys_hold(const struct tunnel_keys *keys, const struct tunnel_key *key);

/* The key that made the tag, or NULL. Any thread may ask. */
const struct tunnel_key *handshake_screen(const struct tunnel_keys *keys,
					  const struct tunnel_handshake *datagram);

/* The initiator calls the first and the last, and the responder those between. */
void handshake_write_initiation(struct exchange *exchange, const struct noise_keypair *own,
				struct tunnel_handshake *datagram);
bool handshake_read_initiation(struct exchange *exchange, const struct tunnel_handshake *datagram);
bool handshake_write_response(struct exchange *exchange, const struct noise_keypair *own,
			      struct tunnel_handshake *datagram);
bool handshake_read_response(struct exchange *exchange, const struct noise_keypair *own,
			     const struct tunnel_handshake *datagram);
