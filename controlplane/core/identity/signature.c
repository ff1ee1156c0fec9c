#include "controlplane/core/identity/signature.h"

#include <sodium.h>

_Static_assert(sizeof(struct signing_key) == crypto_sign_ed25519_SECRETKEYBYTES, "signing_key");

static void digest_of(enum signed_thing thing, const void *data, size_t size,
		      uint8_t digest[crypto_generichash_blake2b_BYTES_MAX])
{
	const uint8_t purpose[] = {'b', 'r', 'a', 'i', 'd', thing};
	crypto_generichash_blake2b_state state;

	crypto_generichash_blake2b_init(&state, NULL, 0, crypto_generichash_blake2b_BYTES_MAX);
	crypto_generichash_blake2b_update(&state, purpose, sizeof(purpose));
	crypto_generichash_blake2b_update(&state, data, size);
	crypto_generichash_blake2b_final(&state, digest, crypto_generichash_blake2b_BYTES_MAX);
}

void signing_key_from_seed(struct signing_key *key, const uint8_t seed[SEED_BYTES])
{
	uint8_t public_key[PUBLIC_KEY_BYTES];

	crypto_sign_ed25519_seed_keypair(public_key, (uint8_t *)key, seed);
}

void signature_make(const struct signing_key *key, enum signed_thing thing, const void *data,
		    size_t size, uint8_t signature[SIGNATURE_BYTES])
{
	uint8_t digest[crypto_generichash_blake2b_BYTES_MAX];

	digest_of(thing, data, size, digest);
	crypto_sign_ed25519_detached(signature, NULL, digest, sizeof(digest), (const uint8_t *)key);
}

bool signature_verify(const uint8_t public_key[PUBLIC_KEY_BYTES], enum signed_thing thing,
		      const void *data, size_t size, const uint8_t signature[SIGNATURE_BYTES])
{
	uint8_t digest[crypto_generichash_blake2b_BYTES_MAX];

	digest_of(thing, data, size, digest);
	return crypto_sign_ed25519_verify_detached(signature, digest, sizeof(digest), public_key) ==
	       0;
}
