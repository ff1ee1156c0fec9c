/* Ed25519 signatures. Each is bound to its purpose, so that none can stand in for another kind. */
#pragma once

#include "common/base/util.h"

#define PUBLIC_KEY_BYTES 32
#define SEED_BYTES 32
#define SIGNATURE_BYTES 64

enum signed_thing {
	SIGNED_CREDENTIAL = 1,
	SIGNED_FRAME = 2,
	SIGNED_ANNOUNCEMENT = 3,
	SIGNED_SURVEY = 4,
	SIGNED_INITIATION = 5,
	SIGNED_LOST = 6,
};

/* As libsodium keeps a secret key. Whoever holds one wipes it. */
struct signing_key {
	uint8_t seed[SEED_BYTES];
	uint8_t public_key[PUBLIC_KEY_BYTES];
};

void signing_key_from_seed(struct signing_key *key, const uint8_t seed[SEED_BYTES]);

void signature_make(const struct signing_key *key, enum signed_thing thing, const void *data,
		    size_t size, uint8_t signature[SIGNATURE_BYTES]);
bool signature_verify(const uint8_t public_key[PUBLIC_KEY_BYTES], enum signed_thing thing,
		      const void *data, size_t size, const uint8_t signature[SIGNATURE_BYTES]);
