#include "dataplane/mesh/split.h"

#include "dataplane/link/output.h"

#include <sodium.h>

static uint32_t last_id;

void split_init(void)
{
	last_id = randombytes_random();
}

static void write_piece(struct rte_mbuf *m, const struct rte_mbuf *whole, size_t headers,
			const struct wire_piece *piece)
{
	const uint8_t *frame = (const uint8_t *)packet_ethernet(whole);
	struct wire_header *header = packet_network(m);
	const size_t size = piece_size(piece);
	uint8_t *at = mempcpy(packet_ethernet(m), frame, headers);

	at = mempcpy(at, piece, sizeof(*piece));
	memcpy(at, frame + headers + piece_offset(piece, piece->index), size);
	header->payload_type = PAYLOAD_PIECE;
	header->payload_length_be = htobe16(sizeof(*piece) + size);
	packet_set_length(m, headers + sizeof(*piece) + size);
	packet_tag(m, packet_class(whole), packet_link(whole));
}

unsigned int split_frame(struct rte_mbuf *m, unsigned int frame_max,
			 struct rte_mbuf *pieces[PIECES_MAX])
{
	const struct wire_header *header = packet_network(m);
	const size_t headers = sizeof(struct ethernet) + WIRE_HEADER_SIZE(header->hop_count);
	const size_t room = frame_max - MIN(headers + sizeof(struct wire_piece), frame_max);
	const size_t length = be16toh(header->payload_length_be);
	struct wire_piece piece = {htobe32(__atomic_add_fetch(&last_id, 1, __ATOMIC_RELAXED)),
				   header->payload_length_be, header->payload_type};

	if (length == 0 || room == 0 || length > room * PIECES_MAX)
		main_drop(DROP_too_big);
	else if (rte_pktmbuf_alloc_bulk(packet_pool, pieces, howmany(length, room)) != 0)
		main_drop(DROP_no_buffer);
	else
		piece.count = howmany(length, room);
	for (; piece.index < piece.count; piece.index++)
		write_piece(pieces[piece.index], m, headers, &piece);
	rte_pktmbuf_free(m);
	return piece.count;
}

void split_batched(struct worker *worker, unsigned int port, unsigned int count,
		   unsigned int frame_max, bool may_split)
{
	struct rte_mbuf *frames[SHORT_BURST], *pieces[PIECES_MAX];

	output_take_back(worker, port, frames, count);
	for (struct rte_mbuf **m = frames; m < frames + count; m++) {
		if ((*m)->data_len <= frame_max)
			output_add(worker, port, m, 1);
		else if (may_split)
			output_add(worker, port, pieces, split_frame(*m, frame_max, pieces));
		else
			worker_drop(worker, *m, DROP_too_big);
	}
}
