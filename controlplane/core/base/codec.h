/*
 * The fields that formats are made of. Each either reads or writes, so a format is written down
 * once. Only the files that define formats include this.
 */
#pragma once

#include "common/base/text.h"
#include "common/wire/wire.h"

#include <math.h>

struct codec {
	uint8_t *at;
	const uint8_t *end;
	bool writing;
	bool failed;
};

static inline void require(struct codec *codec, bool condition)
{
	codec->failed |= !condition;
}

static inline void bytes(struct codec *codec, void *field, size_t size)
{
	require(codec, size <= (size_t)(codec->end - codec->at));
	if (codec->failed) {
		if (!codec->writing)
			memset(field, 0, size);
		return;
	}
	memcpy(codec->writing ? codec->at : field, codec->writing ? field : codec->at, size);
	codec->at += size;
}

static inline uint64_t number(struct codec *codec, uint64_t value, size_t size)
{
	uint64_t big_endian = codec->writing ? htobe64(value) : 0;

	bytes(codec, (uint8_t *)&big_endian + sizeof(big_endian) - size, size);
	return be64toh(big_endian);
}

/* Writing stores nothing, so the message may be const. */
#define FIELD(codec, field, size)                            \
	((codec)->writing ? (void)number(codec, field, size) \
			  : (void)((field) = number(codec, 0, size)))
#define INTEGER(codec, field) FIELD(codec, field, sizeof(field))

#define COUNT(codec, field, most)                  \
	do {                                       \
		FIELD(codec, field, 1);            \
		require(codec, (field) <= (most)); \
		if ((codec)->failed)               \
			return;                    \
	} while (0)

/* No quantity is negative or NaN. Infinity is a cost. */
static inline void real(struct codec *codec, float *field)
{
	uint32_t bits = 0;

	if (codec->writing)
		memcpy(&bits, field, sizeof(bits));
	INTEGER(codec, bits);
	if (!codec->writing)
		memcpy(field, &bits, sizeof(bits));
	require(codec, *field >= 0);
}

static inline void finite_real(struct codec *codec, float *field)
{
	real(codec, field);
	require(codec, isfinite(*field));
}

/* A fraction, in whole units of 1 ÷ scale. */
static inline void scaled(struct codec *codec, float *field, double scale, size_t size)
{
	double most = (double)((UINT64_C(1) << 8 * size) - 1);

	if (codec->writing)
		number(codec, (uint64_t)CLAMP(round(*field * scale), 0, most), size);
	else
		*field = (float)((double)number(codec, 0, size) / scale);
}

/* A share that matters by its order of magnitude: 16 steps for each halving, and 0 for none. */
static inline void small_share(struct codec *codec, float *field)
{
	uint8_t code = 0;

	if (codec->writing && *field > 0)
		code = (uint8_t)CLAMP(round(UINT8_MAX + 16 * log2((double)*field)), 0, UINT8_MAX);
	INTEGER(codec, code);
	if (!codec->writing)
		*field = code > 0 ? exp2f((float)(code - UINT8_MAX) / 16) : 0;
}

static inline void text(struct codec *codec, char *field, size_t room)
{
	uint8_t size = codec->writing ? strnlen(field, room - 1) : 0;

	COUNT(codec, size, room - 1);
	bytes(codec, field, size);
	if (codec->writing)
		return;
	field[size] = '\0';
	require(codec, text_is_utf8(field));
}

static inline void prefix(struct codec *codec, struct prefix *prefix)
{
	INTEGER(codec, prefix->family);
	INTEGER(codec, prefix->length);
	require(codec, (prefix->family == 4 || prefix->family == 6) &&
			       prefix->length <= 8 * address_size(prefix->family));
	if (codec->failed)
		return;
	bytes(codec, prefix->address, (prefix->length + 7) / 8);
	if (!codec->writing)
		*prefix = prefix_make(prefix->family, prefix->address, prefix->length);
}

static inline void node_id(struct codec *codec, uint16_t *id)
{
	INTEGER(codec, *id);
	require(codec, *id >= 1 && *id <= NODE_ID_MAX);
}
