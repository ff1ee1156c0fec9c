/*
 * One end of a key exchange, and the rules that sessions and tunnels share: what the two ends agree
 * on, which answers are still awaited, and which initiations are worth a Diffie-Hellman. Each of
 * the two has its own format for the messages.
 */
#pragma once

#include "common/base/util.h"
#include "common/config/encryption.h"
#include "common/noise/noise.h"
#include "common/wire/seal.h"

/* The values are on the wire. */
enum terms_flags {
	TERMS_HAS_AES = 1,
	TERMS_READABLE = 2,     /* it must not encrypt */
	TERMS_INDIFFERENT = 4,  /* it need not */
	TERMS_TAKES_SEALED = 8, /* a tunnel's end that knows TUNNEL_SEALED */
	TERMS_SIGNS = 128,      /* a session's end that signs its initiations and its `lost` */
};

/* What an end says of itself. */
struct terms {
	uint32_t session; /* the id by which it will receive */
	uint8_t flags;
	uint16_t node;
	uint8_t port;      /* in a tunnel */
	uint64_t instance; /* of its control plane, in a session */
};

/* Whoever holds one wipes it. */
struct exchange {
	bool initiator;
	uint8_t part; /* which of an initiation's Noise messages, if it has one for each mesh key */
	struct terms own, other;
	uint8_t psk[NOISE_KEY_BYTES];
	struct noise noise;
};

uint8_t terms_flags(enum encryption encryption, bool has_aes);

/* Before the first message is written or read. `random` makes the ephemeral key. */
void exchange_begin(struct exchange *exchange, const uint8_t psk[NOISE_KEY_BYTES],
		    const void *prologue, size_t size, void (*random)(void *buffer, size_t size));

/* Once both ends' terms are known. */
enum protection exchange_protection(const struct exchange *exchange);
enum cipher exchange_cipher(const struct exchange *exchange);

/* After the response. */
void exchange_keys(const struct exchange *exchange, uint8_t send[NOISE_KEY_BYTES],
		   uint8_t receive[NOISE_KEY_BYTES]);

/* The latest initiations that we have sent, since an answer may come after later ones. */
struct attempts {
	unsigned int count;
	struct exchange kept[16];
};

void attempts_add(struct attempts *attempts, const struct exchange *exchange);

/* NULL if it is not awaited. Read a response into a copy, so that a forgery cannot spoil it. */
const struct exchange *attempts_find(const struct attempts *attempts, uint32_t session,
				     uint8_t part);

/*
 * Without a clock a handshake cannot be dated, so at least this many of the latest are remembered,
 * whichever they are. Replaying an older one gains no keys, and the rate limit bounds its cost.
 */
#define EXCHANGES_REMEMBERED 65536

/* Two Bloom filters take turns. At worst they refuse one new handshake in 800, which is retried. */
struct exchange_guard {
	uint64_t newer[EXCHANGES_REMEMBERED / 4], older[EXCHANGES_REMEMBERED / 4];
	uint32_t newer_count;
	struct budget budget;
};

/* For a message whose tag is good. `unique` are 8 of its bytes that no other message has. */
bool exchange_is_replay(struct exchange_guard *guard, const uint8_t *unique);

/* `burst`: how many handshakes the thread that computes them can be given at once. */
bool exchange_is_affordable(struct exchange_guard *guard, int64_t now_us, double burst);
