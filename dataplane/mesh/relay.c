#include "dataplane/mesh/relay.h"

#include "dataplane/base/cpu.h"
#include "dataplane/base/events.h"
#include "dataplane/link/output.h"
#include "dataplane/link/traffic.h"
#include "dataplane/mesh/route_cache.h"

/* Reports a second and burst, for each link. */
#define BROKEN_LIMIT 200, 8

static struct {
	struct budget links[NEIGHBORS_MAX + 1];
} __rte_cache_aligned broken_budgets[WORKERS_MAX];

/* Found once for a burst: after a store to a frame, the compiler would look these up again. */
struct relaying {
	struct worker *worker;
	struct worker_output *output;
	struct link_traffic *links;
	uint64_t bytes;
};

static inline struct relaying relaying_by(struct worker *worker)
{
	return (struct relaying){worker, output_of(worker), traffic_of(worker, 0)};
}

/* Sends on frames[0] and all after it on its route. Returns their number. */
static __rte_always_inline size_t relay_same_route(struct relaying *self,
						   const struct adjacency *next,
						   struct rte_mbuf *const *frames, size_t most,
						   unsigned int hops_max)
{
	const size_t port = next->port, link = next->index;
	struct batch *out = batch_reserve(self->worker, self->output, port, most);
	struct rte_mbuf **batch = &out->frames[out->count], *m = frames[0];
	uint32_t *flow_hashes = &out->flow_hashes[out->count];
	struct ethernet *frame = packet_ethernet(m);
	const uint8_t pointer = ((struct wire_header *)(frame + 1))->hop_pointer + 1;
	/* The new addresses, and what every frame on the route has after its own. */
	const __m128i start =
		_mm_blend_epi16(frame_vector(&next->ethernet, 0), frame_vector(frame, 0), 0xc0);
	unsigned int length = m->pkt_len, bytes = 0;
	struct route_cache cache;
	size_t count = 0;

	route_cache_fill(&cache, frame, LOAD(next->frame_max), hops_max);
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
	} while (route_cache_hit(&cache, frame, length));
	batch_commit(self->output, port, count, bytes);
	COUNT(self->links[link].offered_bytes, bytes);
	self->bytes += bytes;
	return count;
}

/* Whether a sound frame with hops left can be sent on. `next` is set if its link is known. */
static __rte_always_inline enum drop
check_next_hop(const struct wire_header *header, unsigned int length, const struct adjacency **next)
{
	const struct wire_hop hop = header->hops[header->hop_pointer + 1];

	*next = adjacency_find(hop);
	if (unlikely(hop.node_be == header->source_be))
		return DROP_looping;
	if (unlikely(*next == NULL))
		return DROP_no_next_hop;
	if (unlikely(length > LOAD((*next)->frame_max)))
		return DROP_too_big;
	return DROP_NONE;
}

/* Has the control plane tell the frame's source. Link 0 stands for every unknown neighbour. */
static void report_broken(struct worker *worker, uint16_t link, struct rte_mbuf *m)
{
	if (budget_take(&broken_budgets[worker->index].links[link], worker->now_us, 1,
			BROKEN_LIMIT))
		events_post_copy(worker, (struct event){.kind = EVENT_BROKEN, .m = m},
				 sizeof(struct ethernet) + WIRE_HEADER_SIZE(ROUTE_MAX_HOPS));
}

void relay_one(struct worker *worker, struct rte_mbuf *m)
{
	const struct adjacency *next;
	enum drop fault = check_next_hop(packet_network(m), m->pkt_len, &next);
	struct relaying self = relaying_by(worker);

	if (fault != DROP_looping && (next == NULL || LOAD(next->state) != LINK_UP))
		report_broken(worker, next != NULL ? next->index : 0, m);
	/* A link that is only suspected still gets the frame: it may be the last path. */
	if (fault == DROP_NONE)
		relay_same_route(&self, next, &m, 1, 1);
	else
		worker_drop(worker, m, fault);
}

/* The link for a frame that passes every check, or NULL to leave the frame to mesh_input(). */
static __rte_always_inline const struct adjacency *
working_link(const struct wire_header *header, unsigned int length, uint16_t self_be)
{
	const struct adjacency *next;

	if (unlikely(header->hop_pointer + 1 >= header->hop_count) ||
	    unlikely(length < sizeof(struct ethernet)) ||
	    unlikely(wire_check_size(header, length - sizeof(struct ethernet)) != DROP_NONE) ||
	    unlikely(wire_check_route(header, self_be) != DROP_NONE) ||
	    unlikely(check_next_hop(header, length, &next) != DROP_NONE))
		return NULL;
	return likely(LOAD(next->state) == LINK_UP) ? next : NULL;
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
	struct relaying self = relaying_by(worker);
	size_t done = 0;

	while (done < count) {
		const struct ethernet *frame = packet_ethernet(frames[done]);
		const struct wire_header *header = (const void *)(frame + 1);
		const struct adjacency *next;

		if (unlikely(!_mm_testz_si128(frame_vector(frame, 0) ^ wanted.vector, compared)))
			break;
		next = working_link(header, frames[done]->pkt_len, self_be);
		if (unlikely(next == NULL))
			break;
		if (header->hop_count <= 4)
			done += relay_same_route(&self, next, frames + done, count - done, 4);
		else if (header->hop_count <= 16)
			done += relay_same_route(&self, next, frames + done, count - done, 16);
		else
			done += relay_same_route(&self, next, frames + done, count - done,
						 ROUTE_MAX_HOPS);
	}
	traffic_count_data(worker, port, from->index, done, self.bytes);
	return done;
}

AVX2_COPY static size_t relay_avx2(struct worker *worker, const struct port *port,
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
