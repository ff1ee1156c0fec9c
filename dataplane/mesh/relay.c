/*
 * Each frame is checked and looked up by itself, at a cost that depends neither on the frames
 * around it nor on the number of neighbours. A train of frames on one route is cheaper still.
 *
 * These are the checks of input.c again, in vectors, and they only ever say yes: any other frame is
 * left to that file. test_relay.c holds the two to the same answer.
 */
#include "dataplane/mesh/relay.h"

#include "dataplane/base/cpu.h"
#include "dataplane/base/events.h"
#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/route_cache.h"
#include "dataplane/mesh/split.h"

#define TRAIN_HOPS_MAX 8
#define PREFETCH_AHEAD 6
#define EVEN_BITS 0x5555

/* `addresses` begins with the frame's new ones. */
static __rte_always_inline void forward(struct batch *out, size_t at, __m128i addresses,
					uint16_t link, struct rte_mbuf *m, struct ethernet *frame)
{
	struct wire_header *header = (struct wire_header *)(frame + 1);

	out->frames[at] = m;
	out->flow_hashes[at] = be32toh(header->flow_hash_be);
	_mm_storeu_si128((void *)frame, _mm_blend_epi16(addresses, frame_vector(frame, 0), 0xc0));
	header->hop_pointer++;
	packet_tag(m, CLASS_DATA, link);
}

/*
 * Sends on frames[0], which has been checked, and all after it on its route, for which the batch
 * has room. Adds their lengths to `bytes`, and returns their number.
 */
static __rte_always_inline size_t relay_train(const struct worker *worker, const struct link *next,
					      struct rte_mbuf *const *frames, size_t most,
					      size_t *bytes)
{
	const __m128i addresses = frame_vector(next, 0);
	const uint16_t link = next->index;
	struct batch *out = &output_of(worker)->batches[next->port];
	struct rte_mbuf *m = frames[0];
	struct ethernet *frame = packet_ethernet(m);
	size_t first = out->count, count = 0, length = m->pkt_len, total = 0;
	struct route_cache cache;

	route_cache_fill(&cache, frame, LOAD(next->frame_max), TRAIN_HOPS_MAX);
	IN_REGISTER(out);
	do {
		total += length;
		forward(out, first + count, addresses, link, m, frame);
		if (++count == most)
			break;
		m = frames[count];
		frame = packet_ethernet(m);
		length = m->pkt_len;
	} while (route_cache_hit(&cache, frame, length));
	batch_commit(output_of(worker), out, link, count, total);
	*bytes += total;
	return count;
}

/* Has the control plane tell the frame's source. Link 0 stands for every unknown neighbour. */
static void report_broken(struct worker *worker, uint16_t link, struct rte_mbuf *m)
{
	if (link_allows(worker, link, BUDGET_BROKEN_REPORTS))
		events_post_copy(worker, (struct event){.kind = EVENT_BROKEN, .m = m},
				 sizeof(struct ethernet) + WIRE_HEADER_SIZE(ROUTE_MAX_HOPS));
}

void relay_one(struct worker *worker, struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);
	const struct wire_hop hop = header->hops[header->hop_pointer + 1];
	const struct link *next = link_search(hop);
	size_t bytes = 0;

	if (hop.node_be == header->source_be) {
		worker_drop(worker, m, DROP_looping);
		return;
	}
	/* A link that is only suspected still gets the frame: it may be the last path. */
	if (next == NULL || LOAD(next->state) != LINK_UP)
		report_broken(worker, next != NULL ? next->index : 0, m);
	if (next == NULL) {
		worker_drop(worker, m, DROP_no_next_hop);
		return;
	}
	batch_reserve(worker, output_of(worker), next->port, 1);
	relay_train(worker, next, &m, 1, &bytes);
	/* Its source has yet to hear of the link's MTU, or never asks, as for a survey's answer. */
	if (m->pkt_len > LOAD(next->frame_max))
		split_batched(worker, next->port, 1, LOAD(next->frame_max), true);
}

/* For each of eight hops, a bit for whether it names the node, and one that is clear. */
static __rte_always_inline uint64_t eight_visits(const struct wire_hop *hops, __m128i node)
{
	return EVEN_BITS &
	       _mm_movemask_epi8(_mm_packs_epi16(
		       _mm_cmpeq_epi16(_mm_loadu_si128((const void *)hops), node),
		       _mm_cmpeq_epi16(_mm_loadu_si128((const void *)(hops + 4)), node)));
}

static __rte_always_inline bool is_only_visit(const struct wire_header *header, uint64_t visits)
{
	visits ^= UINT64_C(1) << 2 * header->hop_pointer;
	return (visits & ((UINT64_C(1) << 2 * header->hop_count) - 1)) == 0;
}

/* Whether the current hop names the node, and no other does. It reads on into the buffer. */
static __rte_always_inline bool visits_just_now(const struct wire_header *header, __m128i node)
{
	const size_t count = header->hop_count;
	uint64_t visits = 0;

	if (likely(count <= 8))
		return is_only_visit(header, eight_visits(header->hops, node));
	if (count >= ROUTE_MAX_HOPS)
		return false;
	for (size_t at = 0; at < count; at += 8)
		visits |= eight_visits(header->hops + at, node) << 2 * at;
	return is_only_visit(header, visits);
}

/* The next link of a frame that is not an echo, if that is up and takes its length. Or NULL. */
static __rte_always_inline const struct link *link_ahead(const struct wire_header *header,
							 size_t length)
{
	const size_t ahead = header->hop_pointer + 1U;
	const struct link *next;

	if (unlikely(ahead >= header->hop_count) ||
	    unlikely(header->source_be == header->hops[ahead].node_be))
		return NULL;
	next = link_first_for(header->hops[ahead]);
	return likely(length <= LOAD(next->frame_max_if_up)) ? next : NULL;
}

/* The link for a frame that passes every check, or NULL to leave the frame to mesh_input(). */
static __rte_always_inline const struct link *
working_link(const struct wire_header *header, size_t length, uint16_t self_be, __m128i self)
{
	if (unlikely(header->hop_pointer + 1U >= header->hop_count) ||
	    unlikely(length < sizeof(struct ethernet) + WIRE_HEADER_SIZE(header->hop_count) +
				      be16toh(header->payload_length_be)) ||
	    unlikely(!visits_just_now(header, self)) || unlikely(header->source_be == 0) ||
	    unlikely(header->source_be == self_be))
		return NULL;
	return link_ahead(header, length);
}

/* How the neighbour's frames begin: the addresses, the type and the version. */
static __rte_always_inline __m128i start_from(const struct link *from)
{
	const __m128i swap = _mm_setr_epi8(6, 7, 8, 9, 10, 11, 0, 1, 2, 3, 4, 5, 12, 13, -1, -1);

	return _mm_insert_epi8(_mm_shuffle_epi8(frame_vector(from, 0), swap), WIRE_VERSION,
			       sizeof(struct ethernet));
}

static __rte_always_inline bool starts_with(const struct ethernet *frame, __m128i start)
{
	return _mm_testz_si128(frame_vector(frame, 0) ^ start,
			       _mm_setr_epi16(-1, -1, -1, -1, -1, -1, -1, 0xff));
}

/* Frames from one neighbour, and how far they have been sent on. */
struct progress {
	struct rte_mbuf *const *at, *const *end;
	size_t bytes;
};

/*
 * Stops at the first frame that it must leave, and returns NULL; or at one that looks like part of
 * a train, and returns its link.
 */
static __rte_always_inline const struct link *
relay_each(const struct worker *worker, const struct link *from, struct progress *progress)
{
	const __m128i start = start_from(from);
	const uint16_t self_be = worker->self_be;
	const __m128i self = _mm_set1_epi16((short)self_be);
	struct worker_output *output = output_of(worker);
	uint32_t train_before = 0;

	IN_REGISTER(output);
	for (; progress->at < progress->end; progress->at++) {
		struct rte_mbuf *m = *progress->at;
		struct ethernet *frame = packet_ethernet(m);
		const struct wire_header *header = (const void *)(frame + 1);
		const size_t length = m->pkt_len;
		const struct link *next;
		struct batch *out;
		size_t link, at;
		uint32_t train;

		if (unlikely(!starts_with(frame, start)))
			break;
		next = working_link(header, length, self_be, self);
		if (unlikely(next == NULL))
			break;
		link = next->index;
		train = (uint32_t)header->source_be << 16 | link;
		if (unlikely(train == train_before) && header->hop_count <= TRAIN_HOPS_MAX)
			return next;
		train_before = train;
		out = &output->batches[next->port];
		IN_REGISTER(out);
		at = out->count;
		progress->bytes += length;
		batch_commit(output, out, link, 1, length);
		forward(out, at, frame_vector(next, 0), link, m, frame);
	}
	return NULL;
}

static size_t relay_baseline(struct worker *worker, const struct port *port,
			     struct rte_mbuf *const *frames, size_t count)
{
	struct progress progress = {frames, frames + count};
	struct rte_mbuf *const *first;

	do {
		const struct link *from = link_from(port, &packet_ethernet(*progress.at)->source);
		const struct link *next;

		if (unlikely(from == NULL))
			break;
		first = progress.at;
		progress.bytes = 0;
		while ((next = relay_each(worker, from, &progress)) != NULL)
			progress.at += relay_train(worker, next, progress.at,
						   progress.end - progress.at, &progress.bytes);
		link_count_data(worker, port, from->index, progress.at - first, progress.bytes);
	} while (progress.at != first && progress.at < progress.end);
	return progress.at - frames;
}

AVX2_COPY static size_t relay_avx2(struct worker *worker, const struct port *port,
				   struct rte_mbuf *const *frames, size_t count)
{
	return relay_baseline(worker, port, frames, count);
}

size_t relay(struct worker *worker, const struct port *port, struct rte_mbuf *const *frames,
	     size_t count)
{
	batches_reserve(worker, output_of(worker), count);
	return FOR_CPU(worker, relay)(worker, port, frames, count);
}

/* Whether the rest of a route is sound does not matter to a frame that is dropped either way. */
size_t relay_refuse(struct worker *worker, const struct port *port, struct rte_mbuf **burst,
		    size_t count)
{
	struct worker_output *output = output_of(worker);
	const struct fq_pool *flood = shaper_flood(worker, output->flooded);
	const struct link *from = link_from(port, &packet_ethernet(burst[0])->source);
	const unsigned int flooded = output->flooded->index;
	struct rte_mbuf *refused[BURST], **kept = burst;
	struct {
		uint16_t link, length;
	} sizes[BURST];
	size_t dropped = 0, bytes = 0;
	__m128i start;

	if (flood == NULL)
		output->flooded = NULL;
	if (flood == NULL || from == NULL)
		return count;
	start = start_from(from);
	for (struct rte_mbuf **at = burst; at < burst + count; at++) {
		struct rte_mbuf *m = *at;
		const struct wire_header *header = packet_network(m);
		const size_t length = m->pkt_len;
		const struct link *next;

		if (likely(at + PREFETCH_AHEAD < burst + count))
			rte_prefetch0(packet_ethernet(at[PREFETCH_AHEAD]));
		if (!fq_refuses(flood, be32toh(header->flow_hash_be)) ||
		    !starts_with(packet_ethernet(m), start) ||
		    (next = link_ahead(header, length)) == NULL || next->port != flooded) {
			*kept++ = m;
			continue;
		}
		sizes[dropped].link = next->index;
		sizes[dropped].length = length;
		refused[dropped++] = m;
	}
	/* Apart, since later loads may have to wait for a store whose address is long in coming. */
	for (size_t i = 0; i < dropped; i++) {
		tally_add(&output->unbatched, sizes[i].link, 1, sizes[i].length);
		bytes += sizes[i].length;
	}
	link_count_data(worker, port, from->index, dropped, bytes);
	shaper_drop_refused(worker, refused, dropped, &output->unbatched);
	return kept - burst;
}
