#include "controlplane/core/base/auth.h"

#include <sodium.h>
#include <string.h>

int keyring_parse(struct keyring *keyring, const char *text, size_t size, struct error *error)
{
	const char *end = text + size;

	keyring->count = 0;
	for (;;) {
		size_t bytes = 0;

		while (text < end && *text != '\0' && strchr(" \t\r\n", *text) != NULL)
			text++;
		if (text == end)
			break;
		if (keyring->count == KEYS_MAX)
			return error_set(error, "holds more than %d keys: remove the oldest",
					 KEYS_MAX);
		if (sodium_hex2bin(keyring->keys[keyring->count++], KEY_BYTES, text, end - text,
				   NULL, &bytes, &text) != 0 ||
		    bytes != KEY_BYTES)
			return error_set(error,
					 "is not a key of %d hexadecimal digits: make one with "
					 "`braidctl keygen`",
					 2 * KEY_BYTES);
	}
	return keyring->count > 0 ? 0
				  : error_set(error, "is empty: make a key with `braidctl keygen`");
}

void auth_tag(const uint8_t key[KEY_BYTES], const void *data, size_t size, uint8_t tag[TAG_BYTES])
{
	crypto_generichash_blake2b(tag, TAG_BYTES, data, size, key, KEY_BYTES);
}

const uint8_t *auth_verify(const struct keyring *keyring, const uint8_t *data, size_t size,
			   unsigned int count)
{
	const uint8_t *lowest = NULL;

	for (unsigned int k = 0; k < keyring->count; k++) {
		const uint8_t *key = keyring->keys[k];
		uint8_t tag[TAG_BYTES];

		if (lowest != NULL && sodium_compare(lowest, key, KEY_BYTES) <= 0)
			continue;
		auth_tag(key, data, size, tag);
		for (size_t i = 0; i < count; i++)
			if (crypto_verify_16(tag, data + size + i * TAG_BYTES) == 0)
				lowest = key;
	}
	return lowest;
}

uint32_t key_fingerprint(const uint8_t key[KEY_BYTES])
{
	static const char purpose[] = "braid fingerprint";
	uint8_t tag[TAG_BYTES];
	uint32_t fingerprint;

	auth_tag(key, purpose, sizeof(purpose), tag);
	memcpy(&fingerprint, tag, sizeof(fingerprint));
	return fingerprint;
}

bool keyring_holds(const struct keyring *keyring, uint32_t fingerprint)
{
	for (unsigned int i = 0; i < keyring->count; i++)
		if (key_fingerprint(keyring->keys[i]) == fingerprint)
			return true;
	return false;
}
