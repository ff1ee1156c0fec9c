/* A piece of a payload that was too large for a link, as docs/wire-format.md specifies it. */
#pragma once

#include "common/wire/wire.h"

#define PIECES_MAX 32

/* The payload's bytes follow. All pieces hold equally many, but the last may hold fewer. */
struct wire_piece {
	uint32_t id_be;     /* with the frame's source, it names the whole */
	uint16_t length_be; /* of the whole */
	uint8_t type;       /* of the whole */
	uint8_t index, count;
	uint8_t zero;
} __attribute__((packed, may_alias));

static inline size_t piece_offset(const struct wire_piece *piece, size_t index)
{
	const size_t length = be16toh(piece->length_be);

	return MIN(index * howmany(length, piece->count), length);
}

static inline size_t piece_size(const struct wire_piece *piece)
{
	return piece_offset(piece, piece->index + 1) - piece_offset(piece, piece->index);
}

/* Whether a payload of this length is a piece, and holds just the bytes that it should. */
static inline bool piece_is_sound(const struct wire_piece *piece, size_t length)
{
	return length >= sizeof(*piece) && piece->index < piece->count &&
	       piece->count <= PIECES_MAX && be16toh(piece->length_be) <= JUMBO_MTU_MAX &&
	       length == sizeof(*piece) + piece_size(piece);
}

/* Whether the frame is a piece other than the first. */
static inline bool piece_is_later(struct wire_header *frame)
{
	return frame->payload_type == PAYLOAD_PIECE &&
	       be16toh(frame->payload_length_be) >= sizeof(struct wire_piece) &&
	       ((const struct wire_piece *)wire_payload(frame))->index > 0;
}
