/* The two ciphers behind one interface: AES-256-GCM from ipsec-mb, and libsodium's ChaCha20. */
#pragma once

#include "common/base/log.h"
#include "common/wire/seal.h"

#include <intel-ipsec-mb.h>
#include <smmintrin.h>
#include <sodium.h>
#include <string.h>

/* Under a tenth of what RFC 8446, section 5.5, allows one AES-GCM key, counted in blocks. */
#define KEY_PACKETS_MAX (UINT64_C(1) << 24)

struct cipher_key {
	union {
		_Alignas(64) struct gcm_key_data gcm; /* the header says so only with -DLINUX */
		uint8_t chacha[SESSION_KEY_BYTES];
	};
	enum cipher cipher;
	uint8_t epoch;
};

/* The text is changed in place, and its tag lies `gap` bytes after it. */
struct cipher_job {
	const void *nonce; /* 12 bytes */
	const void *associated;
	size_t associated_size;
	uint8_t *text;
	size_t size, gap;
};

/* ipsec-mb's functions for this CPU. NULL without AES-NI. */
extern IMB_MGR *cipher_library;

int cipher_init(struct error *error);
void cipher_key_set(struct cipher_key *key, enum cipher cipher,
		    const uint8_t secret[SESSION_KEY_BYTES]);

/* Takes the next key from a hash chain, and moves the chain on so that it cannot give it again. */
void cipher_key_ratchet(struct cipher_key *key, enum cipher cipher,
			uint8_t chain[SESSION_KEY_BYTES]);

/* For a keyed hash of one word: AES-128 where that is fast, and otherwise SipHash. */
struct word_key {
	_Alignas(16) uint8_t rounds[15 * 16];
	uint8_t secret[crypto_shorthash_KEYBYTES];
};

void word_key_generate(struct word_key *key);

static inline uint32_t cipher_hash_word(const struct word_key *key, uint32_t word)
{
	const __m128i block = _mm_cvtsi32_si128((int)word), zero = _mm_setzero_si128();
	__m128i digest;

	if (cipher_library != NULL)
		IMB_AES128_CFB_ONE(cipher_library, &digest, &zero, &block, key->rounds,
				   sizeof(digest));
	else
		crypto_shorthash((uint8_t *)&digest, (const uint8_t *)&word, sizeof(word),
				 key->secret);
	memcpy(&word, &digest, sizeof(word));
	return word;
}

static inline void cipher_encrypt(const struct cipher_key *key, struct cipher_job job)
{
	struct gcm_context_data context;

	if (key->cipher == CIPHER_AES_256_GCM)
		IMB_AES256_GCM_ENC(cipher_library, &key->gcm, &context, job.text, job.text,
				   job.size, job.nonce, job.associated, job.associated_size,
				   job.text + job.size + job.gap, SEAL_TAG_BYTES);
	else
		crypto_aead_chacha20poly1305_ietf_encrypt_detached(
			job.text, job.text + job.size + job.gap, NULL, job.text, job.size,
			job.associated, job.associated_size, NULL, job.nonce, key->chacha);
}

/* Whether the tag is right. If it is not, the text must not be used. */
static inline bool cipher_decrypt(const struct cipher_key *key, struct cipher_job job)
{
	struct gcm_context_data context;
	__m128i tag;

	if (key->cipher != CIPHER_AES_256_GCM)
		return crypto_aead_chacha20poly1305_ietf_decrypt_detached(
			       job.text, NULL, job.text, job.size, job.text + job.size + job.gap,
			       job.associated, job.associated_size, job.nonce, key->chacha) == 0;
	IMB_AES256_GCM_DEC(cipher_library, &key->gcm, &context, job.text, job.text, job.size,
			   job.nonce, job.associated, job.associated_size, (uint8_t *)&tag,
			   SEAL_TAG_BYTES);
	/* All 16 bytes at once, so the time does not tell how many agree. */
	tag ^= _mm_loadu_si128((const void *)(job.text + job.size + job.gap));
	return _mm_testz_si128(tag, tag);
}
