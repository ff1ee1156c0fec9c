/* Data frames that pass through: new addresses, the next hop pointer, and nothing else. */
#include "dataplane/mesh/route_cache.h"
#include "dataplane/stages.h"

/* Sends frames[0] on, and those of its train. Returns their number, and adds up their bytes. */
static __rte_always_inline size_t relay_train(struct worker *worker, const struct adjacency *next,
					      struct rte_mbuf *const *frames, size_t most,
					      unsigned int hops_max, uint64_t *total_bytes)
{
	const size_t port = next->port, link = next->index;
	struct worker_port *own = &worker->ports[port];
	struct rte_mbuf **batch = &own->batch[own->batch_count], *m = frames[0];
	uint32_t *flow_hashes = &own->flow_hashes[own->batch_count];
	struct ethernet *frame = packet_ethernet(m);
	const uint8_t pointer = ((struct wire_header *)(frame + 1))->hop_pointer + 1;
	/* The new addresses, and what every frame of the train has after its own. */
	const __m128i start =
		_mm_blend_epi16(train_load(&next->ethernet, 0), train_load(frame, 0), 0xc0);
	unsigned int length = m->pkt_len, bytes = 0;
	struct train train;
	size_t count = 0;

	train_begin(&train, frame, LOAD(next->frame_max), hops_max);
	do {
		struct wire_header *header = (struct wire_header *)(frame + 1);

		flow_hashes[count] = be32toh(header->flow_hash_be);
		batch[count] = m;
		bytes += length;
		_mm_storeu_si128((__m128i *)frame, start);
		header->hop_pointer = pointer;
		packet_tag(m, CLASS_DATA, link);
		if (++count == most)
			break;
		m = frames[count];
		frame = packet_ethernet(m);
		length = m->pkt_len;
	} while (train_takes(&train, frame, length));
	batch_commit(worker, port, count, bytes);
	worker->links[link].offered_bytes += bytes;
	*total_bytes += bytes;
	return count;
}

void relay_one(struct worker *worker, const struct adjacency *next, struct rte_mbuf *m)
{
	uint64_t bytes = 0;

	batch_reserve(worker, next->port, 1);
	relay_train(worker, next, &m, 1, 1, &bytes);
}

/* The link that a sound frame leaves by, if that is up and takes the frame. */
static __rte_always_inline const struct adjacency *usual_link(const struct wire_header *header,
							      unsigned int length, uint16_t self_be)
{
	const struct adjacency *next;
	struct wire_hop hop;

	if (unlikely(header->hop_pointer + 1 >= header->hop_count) ||
	    unlikely(length < sizeof(struct ethernet)) ||
	    unlikely(wire_check_size(header, length - sizeof(struct ethernet)) != DROP_NONE) ||
	    unlikely(wire_check_route(header, self_be) != DROP_NONE))
		return NULL;
	hop = header->hops[header->hop_pointer + 1];
	next = adjacency_find(hop);
	/* A frame that turns back is an echo, or else in a loop. */
	if (unlikely(hop.node_be == header->source_be) || unlikely(next == NULL) ||
	    unlikely(LOAD(next->state) != LINK_UP) || unlikely(length > LOAD(next->frame_max)))
		return NULL;
	return next;
}

static size_t relay_baseline(struct worker *worker, const struct port *port,
			     const struct adjacency *from, struct rte_mbuf *const *frames,
			     size_t count)
{
	const union {
		struct ethernet ethernet;
		__m128i vector;
	} wanted = {{port->mac, from->ethernet.destination, htobe16(WIRE_ETHERTYPE)}};
	const __m128i compared = _mm_setr_epi16(-1, -1, -1, -1, -1, -1, -1, 0);
	const uint16_t self_be = worker->self_be;
	uint64_t bytes = 0;
	size_t done = 0;

	while (done < count) {
		const struct ethernet *frame = packet_ethernet(frames[done]);
		const struct wire_header *header = (const void *)(frame + 1);
		const struct adjacency *next;

		if (unlikely(!_mm_testz_si128(train_load(frame, 0) ^ wanted.vector, compared)))
			break;
		next = usual_link(header, frames[done]->pkt_len, self_be);
		if (unlikely(next == NULL))
			break;
		batch_reserve(worker, next->port, count - done);
		if (header->hop_count <= 4)
			done += relay_train(worker, next, frames + done, count - done, 4, &bytes);
		else if (header->hop_count <= 16)
			done += relay_train(worker, next, frames + done, count - done, 16, &bytes);
		else
			done += relay_train(worker, next, frames + done, count - done,
					    ROUTE_MAX_HOPS, &bytes);
	}
	count_data_from(worker, port, from, done, bytes);
	return done;
}

WIDE static size_t relay_wide(struct worker *worker, const struct port *port,
			      const struct adjacency *from, struct rte_mbuf *const *frames,
			      size_t count)
{
	return relay_baseline(worker, port, from, frames, count);
}

size_t relay(struct worker *worker, const struct port *port, const struct adjacency *from,
	     struct rte_mbuf *const *frames, size_t count)
{
	return FOR_CPU(worker, relay)(worker, port, from, frames, count);
}
