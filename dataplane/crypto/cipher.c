#include "dataplane/crypto/cipher.h"

#include "common/base/util.h"

#include <dlfcn.h>
#include <string.h>

#define RATCHET_CONTEXT "braidkey"

enum {
	RATCHET_KEY = 1,
	RATCHET_CHAIN = 2,
};

IMB_MGR *cipher_library;

/*
 * From 1.5 ipsec-mb has GCM on 256-bit VAES, but chooses it only beside GFNI, which its other
 * ciphers need. Zen 3 has no GFNI.
 */
static void prefer_vaes(IMB_MGR *library)
{
	const uint64_t needed = IMB_FEATURE_VAES | IMB_FEATURE_VPCLMULQDQ;
	void *prepare = dlsym(RTLD_DEFAULT, "aes_gcm_pre_256_vaes_avx2");
	void *encrypt = dlsym(RTLD_DEFAULT, "aes_gcm_enc_256_vaes_avx2");
	void *decrypt = dlsym(RTLD_DEFAULT, "aes_gcm_dec_256_vaes_avx2");

	if (library->used_arch != IMB_ARCH_AVX2 || (library->features & needed) != needed ||
	    prepare == NULL || encrypt == NULL || decrypt == NULL)
		return;
	library->gcm256_pre = prepare;
	library->gcm256_enc = encrypt;
	library->gcm256_dec = decrypt;
}

int cipher_init(struct error *error)
{
	if (sodium_init() < 0)
		return error_set(error, "cannot start libsodium");
	if (!cpu_has_aes())
		return 0;
	cipher_library = alloc_mb_mgr(0);
	if (cipher_library == NULL)
		return error_set(error, "cannot start ipsec-mb: out of memory");
	/* The library believes CPUID, and does not ask whether the kernel has enabled the
	 * registers. */
	if (__builtin_cpu_supports("avx512f"))
		init_mb_mgr_auto(cipher_library, NULL);
	else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
		init_mb_mgr_avx2(cipher_library);
	else
		init_mb_mgr_sse(cipher_library);
	if (imb_get_errno(cipher_library) != 0)
		return error_set(error, "cannot start ipsec-mb: %s",
				 imb_get_strerror(imb_get_errno(cipher_library)));
	prefer_vaes(cipher_library);
	return 0;
}

void cipher_key_set(struct cipher_key *key, enum cipher cipher,
		    const uint8_t secret[SESSION_KEY_BYTES])
{
	key->cipher = cipher;
	if (cipher == CIPHER_AES_256_GCM)
		IMB_AES256_GCM_PRE(cipher_library, secret, &key->gcm);
	else
		memcpy(key->chacha, secret, sizeof(key->chacha));
}

void word_key_generate(struct word_key *key)
{
	struct word_key for_decrypting;

	crypto_shorthash_keygen(key->secret);
	if (cipher_library != NULL)
		IMB_AES_KEYEXP_128(cipher_library, key->secret, key->rounds, for_decrypting.rounds);
	sodium_memzero(&for_decrypting, sizeof(for_decrypting));
}

void cipher_key_ratchet(struct cipher_key *key, enum cipher cipher,
			uint8_t chain[SESSION_KEY_BYTES])
{
	uint8_t secret[SESSION_KEY_BYTES];

	crypto_kdf_derive_from_key(secret, sizeof(secret), RATCHET_KEY, RATCHET_CONTEXT, chain);
	cipher_key_set(key, cipher, secret);
	crypto_kdf_derive_from_key(secret, sizeof(secret), RATCHET_CHAIN, RATCHET_CONTEXT, chain);
	memcpy(chain, secret, sizeof(secret));
	sodium_memzero(secret, sizeof(secret));
}
