/*
 * Noise_IXpsk0_25519_ChaChaPoly_SHA256, by revision 34 of the Noise Protocol Framework:
 *
 *	-> psk, e, s
 *	<- e, ee, se, s, es
 *
 * With the pre-shared key first, a stranger's message is refused before any Diffie-Hellman.
 */
#pragma once

#include "common/base/util.h"

#define NOISE_KEY_BYTES 32

/* Either message is this much longer than its payload. */
#define NOISE_OVERHEAD (2 * NOISE_KEY_BYTES + 2 * 16)

struct noise_keypair {
	uint8_t secret[NOISE_KEY_BYTES], public[NOISE_KEY_BYTES];
};

/* The caller wipes it. After a failure it is of no more use. */
struct noise {
	uint8_t chaining_key[NOISE_KEY_BYTES], hash[NOISE_KEY_BYTES], key[NOISE_KEY_BYTES];
	uint64_t nonce;
	uint8_t ephemeral[NOISE_KEY_BYTES]; /* our secret, which the caller sets before writing */
	uint8_t remote_ephemeral[NOISE_KEY_BYTES], remote_static[NOISE_KEY_BYTES];
};

void noise_keypair_set(struct noise_keypair *pair, const uint8_t secret[NOISE_KEY_BYTES]);

void noise_begin(struct noise *noise, const uint8_t psk[NOISE_KEY_BYTES], const void *prologue,
		 size_t size);

/* In all four, `size` is that of the payload. */
void noise_write_initiation(struct noise *noise, const struct noise_keypair *own,
			    const uint8_t *payload, size_t size, uint8_t *message);
bool noise_read_initiation(struct noise *noise, const uint8_t *message, uint8_t *payload,
			   size_t size);
bool noise_write_response(struct noise *noise, const struct noise_keypair *own,
			  const uint8_t *payload, size_t size, uint8_t *message);
bool noise_read_response(struct noise *noise, const struct noise_keypair *own,
			 const uint8_t *message, uint8_t *payload, size_t size);

/* The keys for what the initiator sends, and for what the responder sends. */
void noise_split(const struct noise *noise, uint8_t initiator[NOISE_KEY_BYTES],
		 uint8_t responder[NOISE_KEY_BYTES]);
