#include "dataplane/mesh/join.h"

#include "common/base/cache.h"
#include "common/wire/piece.h"
#include "dataplane/mesh/payload.h"

/* For the next piece: it may wait in a slow link's queue, or for its repair. */
#define JOIN_WAIT_US (2 * SEC)

static struct joins {
	int64_t due_us; /* 0 while there is none */
	struct join {
		struct cache_entry entry; /* by source and id */
		struct rte_mbuf *whole;   /* NULL in a free place */
		uint64_t missing;         /* a bit for each piece */
		uint8_t count;
	} places[JOINS_MAX];
} __rte_cache_aligned per_worker[WORKERS_MAX];

/* Another node may take in larger packets than the usual buffers hold. No device sends these. */
static struct rte_mempool *jumbo_pool;

static void give_up(struct worker *worker, struct join *join)
{
	if (join->whole != NULL)
		worker_drop(worker, join->whole, DROP_not_joined);
	*join = (struct join){0};
}

/* A frame with the whole's headers, and room for its payload. */
static enum drop begin(struct join *join, const struct rte_mbuf *m, const struct wire_piece *piece)
{
	const size_t headers = (const uint8_t *)piece - (const uint8_t *)packet_ethernet(m);
	const size_t size = headers + be16toh(piece->length_be);
	struct wire_header *header;

	if (size > JUMBO_FRAME_MAX)
		return DROP_too_big;
	join->whole = rte_pktmbuf_alloc(size <= packet_frame_max ? packet_pool : jumbo_pool);
	if (join->whole == NULL)
		return DROP_no_buffer;
	memcpy(packet_ethernet(join->whole), packet_ethernet(m), headers);
	packet_set_length(join->whole, size);
	header = packet_network(join->whole);
	header->payload_type = piece->type;
	header->payload_length_be = piece->length_be;
	join->count = piece->count;
	join->missing = (UINT64_C(1) << piece->count) - 1;
	return DROP_NONE;
}

static enum drop add(struct join *join, struct wire_header *header)
{
	const struct wire_piece *piece = wire_payload(header);
	struct wire_header *whole = packet_network(join->whole);

	if (piece->length_be != whole->payload_length_be || piece->count != join->count ||
	    !(join->missing >> piece->index & 1))
		return DROP_not_joined;
	memcpy(RTE_PTR_ADD(wire_payload(whole), piece_offset(piece, piece->index)), piece + 1,
	       piece_size(piece));
	if ((header->traffic_class & ECN_MASK) == ECN_CE)
		ecn_mark(&whole->traffic_class);
	join->missing &= ~(UINT64_C(1) << piece->index);
	return DROP_NONE;
}

static struct rte_mbuf *take_piece(struct worker *worker, struct rte_mbuf *m)
{
	struct joins *own = &per_worker[worker->index];
	struct wire_header *header = packet_network(m);
	const struct wire_piece *piece = wire_payload(header);
	struct rte_mbuf *whole;
	enum drop fault = DROP_NONE;
	struct join *join;
	uint64_t key;

	if (!piece_is_sound(piece, be16toh(header->payload_length_be))) {
		worker_drop(worker, m, DROP_truncated);
		return NULL;
	}
	key = (uint64_t)header->source_be << 32 | piece->id_be;
	join = (void *)cache_place(CACHE_OF(own->places), key);
	if (join->entry.key != key) {
		give_up(worker, join);
		fault = begin(join, m, piece);
	}
	if (fault != DROP_NONE || (fault = add(join, header)) != DROP_NONE) {
		worker_drop(worker, m, fault);
		return NULL;
	}
	whole = join->whole;
	packet_tag(whole, packet_class(m), packet_link(m));
	rte_pktmbuf_free(m);
	if (join->missing == 0) {
		*join = (struct join){0};
		return whole;
	}
	join->entry = (struct cache_entry){key, worker->now_us + JOIN_WAIT_US};
	if (own->due_us == 0)
		own->due_us = join->entry.expires_us;
	return NULL;
}

/* A relay may have split a piece again. */
struct rte_mbuf *join(struct worker *worker, struct rte_mbuf *m)
{
	while (m != NULL &&
	       ((const struct wire_header *)packet_network(m))->payload_type == PAYLOAD_PIECE)
		m = take_piece(worker, m);
	return m;
}

int64_t join_run(struct worker *worker, int64_t deadline_us)
{
	struct joins *own = &per_worker[worker->index];

	if (own->due_us != 0 && worker->now_us >= own->due_us) {
		own->due_us = 0;
		for (struct join *join = own->places; join < own->places + JOINS_MAX; join++) {
			if (worker->now_us >= join->entry.expires_us)
				give_up(worker, join);
			else
				own->due_us = MAX(own->due_us, join->entry.expires_us);
		}
	}
	return own->due_us != 0 ? MIN(deadline_us, own->due_us) : deadline_us;
}

static void take_pieces(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const uint16_t link = packet_link(frames[0]);

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *whole;

		packet_tag(frames[i], CLASS_DATA, link);
		whole = join(worker, frames[i]);
		if (whole != NULL)
			payload_deliver(worker, &whole, 1);
	}
}

int join_init(struct error *error)
{
	/* As many as are being joined, and a burst that is on its way out. */
	jumbo_pool = packet_pool_for_jumbos(worker_count * (JOINS_MAX + BURST));
	if (jumbo_pool == NULL)
		return error_set(error, "no memory for the buffers of jumbo packets");
	payload_register_outer(PAYLOAD_PIECE, take_pieces);
	return 0;
}
