#include "common/noise/noise.h"

#include <endian.h>
#include <sodium.h>
#include <string.h>

#define PROTOCOL_NAME "Noise_IXpsk0_25519_ChaChaPoly_SHA256"
#define TAG crypto_aead_chacha20poly1305_ietf_ABYTES

/* Where a message has its static key and its payload. The ephemeral key comes first. */
#define STATIC_AT NOISE_KEY_BYTES
#define PAYLOAD_AT (STATIC_AT + NOISE_KEY_BYTES + TAG)

/* HKDF(), section 4.3 */
static void derive(const uint8_t *chaining_key, const uint8_t *input, size_t size,
		   uint8_t *const *outputs, uint8_t count)
{
	uint8_t key[NOISE_KEY_BYTES], block[NOISE_KEY_BYTES + 1];

	crypto_auth_hmacsha256(key, input, size, chaining_key);
	for (uint8_t i = 0; i < count; i++) {
		const size_t before = i > 0 ? NOISE_KEY_BYTES : 0;

		block[before] = i + 1;
		crypto_auth_hmacsha256(outputs[i], block, before + 1, key);
		memcpy(block, outputs[i], NOISE_KEY_BYTES);
	}
	sodium_memzero(key, sizeof(key));
	sodium_memzero(block, sizeof(block));
}

/* The next five are the SymmetricState's functions, section 5.2. */

static void mix_hash(struct noise *noise, const void *data, size_t size)
{
	crypto_hash_sha256_state state;

	crypto_hash_sha256_init(&state);
	crypto_hash_sha256_update(&state, noise->hash, sizeof(noise->hash));
	crypto_hash_sha256_update(&state, data, size);
	crypto_hash_sha256_final(&state, noise->hash);
}

static void mix_key(struct noise *noise, const uint8_t input[NOISE_KEY_BYTES])
{
	derive(noise->chaining_key, input, NOISE_KEY_BYTES,
	       (uint8_t *[]){noise->chaining_key, noise->key}, 2);
	noise->nonce = 0;
}

static void mix_key_and_hash(struct noise *noise, const uint8_t input[NOISE_KEY_BYTES])
{
	uint8_t hash[NOISE_KEY_BYTES];

	derive(noise->chaining_key, input, NOISE_KEY_BYTES,
	       (uint8_t *[]){noise->chaining_key, hash, noise->key}, 3);
	noise->nonce = 0;
	mix_hash(noise, hash, sizeof(hash));
	sodium_memzero(hash, sizeof(hash));
}

struct nonce {
	uint32_t zero;
	uint64_t counter_le;
} __attribute__((packed));

static void encrypt_and_hash(struct noise *noise, const uint8_t *plain, size_t size, uint8_t *out)
{
	const struct nonce nonce = {0, htole64(noise->nonce++)};

	crypto_aead_chacha20poly1305_ietf_encrypt(out, NULL, plain, size, noise->hash,
						  sizeof(noise->hash), NULL,
						  (const uint8_t *)&nonce, noise->key);
	mix_hash(noise, out, size + TAG);
}

static bool decrypt_and_hash(struct noise *noise, const uint8_t *in, uint8_t *plain, size_t size)
{
	const struct nonce nonce = {0, htole64(noise->nonce++)};

	if (crypto_aead_chacha20poly1305_ietf_decrypt(plain, NULL, NULL, in, size + TAG,
						      noise->hash, sizeof(noise->hash),
						      (const uint8_t *)&nonce, noise->key) != 0)
		return false;
	mix_hash(noise, in, size + TAG);
	return true;
}

/* Fails for a public key of small order. */
static bool mix_shared_secret(struct noise *noise, const uint8_t *secret, const uint8_t *public)
{
	uint8_t shared[NOISE_KEY_BYTES];

	if (crypto_scalarmult_curve25519(shared, secret, public) != 0)
		return false;
	mix_key(noise, shared);
	sodium_memzero(shared, sizeof(shared));
	return true;
}

/* With a pre-shared key, an ephemeral key goes into the cipher's key too: section 9.2. */
static void mix_ephemeral(struct noise *noise, const uint8_t *public)
{
	mix_hash(noise, public, NOISE_KEY_BYTES);
	mix_key(noise, public);
}

static void write_ephemeral(struct noise *noise, uint8_t *message)
{
	crypto_scalarmult_curve25519_base(message, noise->ephemeral);
	mix_ephemeral(noise, message);
}

static void read_ephemeral(struct noise *noise, const uint8_t *message)
{
	memcpy(noise->remote_ephemeral, message, NOISE_KEY_BYTES);
	mix_ephemeral(noise, message);
}

void noise_keypair_set(struct noise_keypair *pair, const uint8_t secret[NOISE_KEY_BYTES])
{
	memmove(pair->secret, secret, NOISE_KEY_BYTES);
	crypto_scalarmult_curve25519_base(pair->public, pair->secret);
}

void noise_begin(struct noise *noise, const uint8_t psk[NOISE_KEY_BYTES], const void *prologue,
		 size_t size)
{
	_Static_assert(sizeof(PROTOCOL_NAME) - 1 > NOISE_KEY_BYTES, "a long name is hashed");
	*noise = (struct noise){0};
	crypto_hash_sha256(noise->hash, (const uint8_t *)PROTOCOL_NAME, strlen(PROTOCOL_NAME));
	memcpy(noise->chaining_key, noise->hash, NOISE_KEY_BYTES);
	mix_hash(noise, prologue, size);
	mix_key_and_hash(noise, psk);
}

void noise_write_initiation(struct noise *noise, const struct noise_keypair *own,
			    const uint8_t *payload, size_t size, uint8_t *message)
{
	write_ephemeral(noise, message);
	encrypt_and_hash(noise, own->public, NOISE_KEY_BYTES, message + STATIC_AT);
	encrypt_and_hash(noise, payload, size, message + PAYLOAD_AT);
}

bool noise_read_initiation(struct noise *noise, const uint8_t *message, uint8_t *payload,
			   size_t size)
{
	read_ephemeral(noise, message);
	return decrypt_and_hash(noise, message + STATIC_AT, noise->remote_static,
				NOISE_KEY_BYTES) &&
	       decrypt_and_hash(noise, message + PAYLOAD_AT, payload, size);
}

bool noise_write_response(struct noise *noise, const struct noise_keypair *own,
			  const uint8_t *payload, size_t size, uint8_t *message)
{
	write_ephemeral(noise, message);
	if (!mix_shared_secret(noise, noise->ephemeral, noise->remote_ephemeral) ||
	    !mix_shared_secret(noise, noise->ephemeral, noise->remote_static))
		return false;
	encrypt_and_hash(noise, own->public, NOISE_KEY_BYTES, message + STATIC_AT);
	if (!mix_shared_secret(noise, own->secret, noise->remote_ephemeral))
		return false;
	encrypt_and_hash(noise, payload, size, message + PAYLOAD_AT);
	return true;
}

bool noise_read_response(struct noise *noise, const struct noise_keypair *own,
			 const uint8_t *message, uint8_t *payload, size_t size)
{
	read_ephemeral(noise, message);
	return mix_shared_secret(noise, noise->ephemeral, noise->remote_ephemeral) &&
	       mix_shared_secret(noise, own->secret, noise->remote_ephemeral) &&
	       decrypt_and_hash(noise, message + STATIC_AT, noise->remote_static,
				NOISE_KEY_BYTES) &&
	       mix_shared_secret(noise, noise->ephemeral, noise->remote_static) &&
	       decrypt_and_hash(noise, message + PAYLOAD_AT, payload, size);
}

void noise_split(const struct noise *noise, uint8_t initiator[NOISE_KEY_BYTES],
		 uint8_t responder[NOISE_KEY_BYTES])
{
	derive(noise->chaining_key, (const uint8_t *)"", 0, (uint8_t *[]){initiator, responder}, 2);
}
