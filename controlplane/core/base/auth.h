/* The mesh's shared key, and the tags that it puts on control frames. */
#pragma once

#include "common/base/log.h"

#define KEY_BYTES 32
#define KEY_TEXT_SIZE (2 * KEY_BYTES + 1)
#define TAG_BYTES 16

/* While the key is being changed there are two. A frame gets a tag for each, and needs one. */
#define KEYS_MAX 2

struct keyring {
	unsigned int count;
	uint8_t keys[KEYS_MAX][KEY_BYTES];
};

/* One key on a line, in hexadecimal. Returns -1 with the cause. */
int keyring_parse(struct keyring *keyring, const char *text, size_t size, struct error *error);

void auth_tag(const uint8_t key[KEY_BYTES], const void *data, size_t size, uint8_t tag[TAG_BYTES]);

/*
 * The key that made one of the `count` tags after the data, or NULL. Of two it is the lower, so
 * that two nodes choose alike.
 */
const uint8_t *auth_verify(const struct keyring *keyring, const uint8_t *data, size_t size,
			   unsigned int count);

/* Names a key, and tells nothing of it. */
uint32_t key_fingerprint(const uint8_t key[KEY_BYTES]);
bool keyring_holds(const struct keyring *keyring, uint32_t fingerprint);
