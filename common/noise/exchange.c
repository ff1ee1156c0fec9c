#include "common/noise/exchange.h"

#include <string.h>

uint8_t terms_flags(enum encryption encryption, bool has_aes)
{
	return (has_aes ? TERMS_HAS_AES : 0) |
	       (encryption == ENCRYPTION_AUTHENTICATE ? TERMS_READABLE : 0) |
	       (encryption == ENCRYPTION_OFF ? TERMS_INDIFFERENT : 0);
}

void exchange_begin(struct exchange *exchange, const uint8_t psk[NOISE_KEY_BYTES],
		    const void *prologue, size_t size, void (*random)(void *buffer, size_t size))
{
	memcpy(exchange->psk, psk, sizeof(exchange->psk));
	noise_begin(&exchange->noise, psk, prologue, size);
	random(exchange->noise.ephemeral, sizeof(exchange->noise.ephemeral));
}

enum protection exchange_protection(const struct exchange *exchange)
{
	const uint8_t own = exchange->own.flags, other = exchange->other.flags;

	return ((own | other) & TERMS_READABLE) || (own & other & TERMS_INDIFFERENT)
		       ? PROTECTION_AUTHENTICATED
		       : PROTECTION_ENCRYPTED;
}

enum cipher exchange_cipher(const struct exchange *exchange)
{
	return exchange->own.flags & exchange->other.flags & TERMS_HAS_AES
		       ? CIPHER_AES_256_GCM
		       : CIPHER_CHACHA20_POLY1305;
}

void exchange_keys(const struct exchange *exchange, uint8_t send[NOISE_KEY_BYTES],
		   uint8_t receive[NOISE_KEY_BYTES])
{
	noise_split(&exchange->noise, exchange->initiator ? send : receive,
		    exchange->initiator ? receive : send);
}

void attempts_add(struct attempts *attempts, const struct exchange *exchange)
{
	attempts->kept[attempts->count++ % ARRAY_SIZE(attempts->kept)] = *exchange;
}

const struct exchange *attempts_find(const struct attempts *attempts, uint32_t session,
				     uint8_t part)
{
	for (size_t i = 0; i < MIN(attempts->count, ARRAY_SIZE(attempts->kept)); i++)
		if (attempts->kept[i].own.session == session && attempts->kept[i].part == part)
			return &attempts->kept[i];
	return NULL;
}

bool exchange_is_replay(struct exchange_guard *guard, const uint8_t *unique)
{
	bool in_newer = true, in_older = true;
	uint64_t state;

	memcpy(&state, unique, sizeof(state));
	for (int i = 0; i < 8; i++) {
		const uint64_t hash = random_next(&state), bit = UINT64_C(1) << hash % 64;
		const size_t word = hash / 64 % ARRAY_SIZE(guard->newer);

		in_newer &= (guard->newer[word] & bit) != 0;
		in_older &= (guard->older[word] & bit) != 0;
		guard->newer[word] |= bit;
	}
	if (!in_newer && ++guard->newer_count == EXCHANGES_REMEMBERED) {
		memcpy(guard->older, guard->newer, sizeof(guard->older));
		memset(guard->newer, 0, sizeof(guard->newer));
		guard->newer_count = 0;
	}
	return in_newer || in_older;
}

bool exchange_is_affordable(struct exchange_guard *guard, int64_t now_us, double burst)
{
	return budget_take(&guard->budget, now_us, 1,
			   (struct rate_limit){.per_second = 1000, .burst = burst});
}
