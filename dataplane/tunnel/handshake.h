/*
 * The two datagrams that open a tunnel's session. Each is a Noise message behind a cheap tag, by
 * which a worker turns strangers away before they cost the slow thread anything.
 */
#pragma once

#include "common/ipc/messages.h"
#include "common/noise/exchange.h"
#include "common/wire/tunnel.h"

#include <sodium.h>

struct tunnel_keys {
	unsigned int count;
	struct tunnel_key {
		uint8_t shared[NOISE_KEY_BYTES];
		uint8_t tagging[crypto_shorthash_KEYBYTES];
	} keys[TUNNEL_KEYS_MAX];
	enum encryption encryption;
};

struct tunnel_terms {
	uint32_t session_be;
	uint16_t node_be;
	uint8_t port;
	uint8_t flags;
} __attribute__((packed));

struct tunnel_handshake {
	uint32_t label_be; /* with the initiator's session */
	uint8_t message[NOISE_OVERHEAD + sizeof(struct tunnel_terms)];
	uint8_t tag[crypto_shorthash_BYTES];
} __attribute__((packed, may_alias));

void tunnel_keys_derive(struct tunnel_keys *keys, const struct msg_tunnel_keys *given);
bool tunnel_keys_hold(const struct tunnel_keys *keys, const uint8_t shared[NOISE_KEY_BYTES]);

/* The key that made the tag, or NULL. Any thread may ask. */
const struct tunnel_key *handshake_find_key(const struct tunnel_keys *keys,
					    const struct tunnel_handshake *datagram);

/*
 * The initiator calls the first and the last, and the responder those between. The exchange must
 * have its own terms.
 */
void handshake_write_initiation(struct exchange *exchange, const struct tunnel_key *key,
				const struct noise_keypair *own, struct tunnel_handshake *datagram);
bool handshake_read_initiation(struct exchange *exchange, const struct tunnel_key *key,
			       const struct tunnel_handshake *datagram);
bool handshake_write_response(struct exchange *exchange, const struct tunnel_key *key,
			      const struct noise_keypair *own, struct tunnel_handshake *datagram);
bool handshake_read_response(struct exchange *exchange, const struct noise_keypair *own,
			     const struct tunnel_handshake *datagram);
