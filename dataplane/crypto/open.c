#include "dataplane/crypto/open.h"

#include "common/base/cache.h"
#include "dataplane/base/events.h"
#include "dataplane/crypto/frame.h"
#include "dataplane/crypto/peers.h"
#include "dataplane/crypto/session.h"
#include "dataplane/mesh/payload.h"

/* Frames: unknown sessions of a source, and of all. */
static const struct rate_limit unknown_limit = {.per_second = 10, .burst = 2};
static const struct rate_limit all_unknown_limit = {.per_second = 1000, .burst = 512};

/* What a node sent in clear just before it began to seal may still be on a slower path. */
#define CLEAR_GRACE_US (500 * MSEC)
#define CLEAR_NOTED_EVERY_US (50 * MSEC)

static struct {
	struct unknown_source {
		struct cache_entry entry;
		struct budget budget;
	} sources[256];
	struct budget all_unknown;
} __rte_cache_aligned budgets[WORKERS_MAX];

/* The control plane tells the source, which then makes a new session. */
static __rte_noinline __rte_cold void report_unknown(struct worker *worker, uint16_t node,
						     struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);
	struct unknown_source *source = cache_get(CACHE_OF(budgets[worker->index].sources), node,
						  worker->now_us, SEC, NULL);

	if (budget_take(&source->budget, worker->now_us, 1, unknown_limit) &&
	    budget_take(&budgets[worker->index].all_unknown, worker->now_us, 1, all_unknown_limit))
		events_post_copy(worker, (struct event){.kind = EVENT_CONTROL, .m = m},
				 sizeof(struct ethernet) + WIRE_HEADER_SIZE(header->hop_count) +
					 sizeof(struct wire_seal));
}

static inline struct session *find_session(uint16_t node, uint32_t id)
{
	struct session *session = LOAD_ACQUIRE(peers[node].newest);

	while (session != NULL && session->local_id != id)
		session = LOAD_ACQUIRE(session->older);
	return session;
}

/* The first frame confirms a session at once, so that its answer can already be sealed. */
static inline void note_heard(const struct worker *worker, uint16_t node, struct session *session,
			      uint8_t epoch)
{
	const bool new_epoch = (int8_t)(epoch - LOAD(session->epoch_heard)) > 0;

	if (likely(!new_epoch && worker->now_us - LOAD(session->heard_us) < SEC))
		return;
	if (new_epoch)
		STORE(session->epoch_heard, epoch);
	if (!LOAD(session->confirmed))
		peer_confirm(node, session);
	STORE_RELEASE(session->heard_us, worker->now_us);
	peer_has_news(node);
}

static inline enum drop open_frame(struct worker *worker, uint16_t node, struct rte_mbuf *m)
{
	struct wire_header *header = packet_network(m);
	const struct wire_seal *seal = wire_payload(header);
	struct session *session;
	enum drop fault;

	if (unlikely(be16toh(header->payload_length_be) < SEAL_OVERHEAD))
		return DROP_truncated;
	session = find_session(node, be32toh(seal->label_be) >> 8);
	if (unlikely(session == NULL)) {
		report_unknown(worker, node, m);
		return DROP_unknown_session;
	}
	fault = frame_accept(header, session, worker_count > 1);
	if (likely(fault == DROP_NONE))
		note_heard(worker, node, session, seal_epoch(seal));
	return fault;
}

/* Leaves the frame as it would have come in clear, but for its MAC addresses. Returns its type. */
static inline uint8_t remove_seal(struct rte_mbuf *m, size_t header_size)
{
	const struct wire_header *header = frame_remove_seal(packet_network(m));

	m->data_off += sizeof(struct wire_seal);
	packet_set_length(m, sizeof(struct ethernet) + header_size +
				     be16toh(header->payload_length_be));
	return header->payload_type;
}

static void take_sealed(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *first = packet_network(frames[0]);
	const size_t header_size = WIRE_HEADER_SIZE(first->hop_count);
	const uint16_t node = be16toh(first->source_be);
	unsigned int ready = 0;
	uint8_t ready_type = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = frames[i];
		const enum drop fault = open_frame(worker, node, m);
		uint8_t type;

		if (unlikely(fault != DROP_NONE)) {
			worker_drop(worker, m, fault);
			continue;
		}
		type = remove_seal(m, header_size);
		if (unlikely(type != ready_type) && ready > 0) {
			payload_deliver_opened(worker, frames, ready);
			ready = 0;
		}
		ready_type = type;
		frames[ready++] = m;
	}
	if (ready > 0)
		payload_deliver_opened(worker, frames, ready);
}

/* The control plane hears of it once a second. Returns false. */
static bool refuse_clear(const struct worker *worker, uint16_t node)
{
	struct peer *peer = &peers[node];
	const uint16_t second = (uint16_t)(worker->now_us / SEC);

	if (LOAD(peer->refused_second) != second) {
		STORE(peer->refused_second, second);
		STORE(peer->clear_is_news, true);
		peer_has_news(node);
	}
	return false;
}

static bool admits_clear(const struct worker *worker, uint16_t node)
{
	struct peer *peer = &peers[node];
	const int64_t heard_us = LOAD(peer->clear_heard_us);

	if (unlikely(!peer_may_be_clear(node)))
		return (LOAD(peers[EVERY_NODE].floor) == PROTECTION_NONE && heard_us != 0 &&
			worker->now_us - heard_us < CLEAR_GRACE_US) ||
		       refuse_clear(worker, node);
	if (likely(worker->now_us - heard_us < CLEAR_NOTED_EVERY_US))
		return true;
	STORE(peer->clear_heard_us, worker->now_us);
	if (heard_us / SEC != worker->now_us / SEC) {
		STORE(peer->clear_is_news, true);
		peer_has_news(node);
	}
	return true;
}

void open_init(void)
{
	payload_register_outer(PAYLOAD_SEALED, take_sealed);
	payload_filter_clear(admits_clear);
}
