/* Sealed payloads, as docs/wire-format.md specifies them. */
#pragma once

#include <stdint.h>

/* Weakest first. */
enum protection {
	PROTECTION_NONE,
	PROTECTION_AUTHENTICATED,
	PROTECTION_ENCRYPTED,
};

enum cipher {
	CIPHER_CHACHA20_POLY1305,
	CIPHER_AES_256_GCM,
};

#define SESSION_ID_MAX 0xffffff
#define SESSION_KEY_BYTES 32
#define SEAL_TAG_BYTES 16
#define SEAL_COUNTER_BITS 48
#define SEAL_LANES 16

/* It comes before the sealed bytes, and is their nonce. */
struct wire_seal {
	uint32_t label_be;    /* the receiver's id for the session (3), the type inside (1) */
	uint64_t sequence_be; /* lane (1), key epoch (1), the lane's counter (6) */
} __attribute__((packed, may_alias));

#define SEAL_OVERHEAD (sizeof(struct wire_seal) + SEAL_TAG_BYTES)
