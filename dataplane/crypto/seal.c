#include "dataplane/crypto/seal.h"

#include "common/wire/label.h"
#include "dataplane/crypto/frame.h"
#include "dataplane/crypto/session.h"

#define MEMBERS_MAX 64
#define LABELS_CACHED 2048

/* The main thread is told each time that a lane has sent this many, in case an epoch is due. */
#define RATCHET_CHECK_PACKETS (KEY_PACKETS_MAX / SEAL_LANES)

/* They outlast sessions, so that a flow stays in its queue at every relay when the keys change. */
static struct word_key label_key;
static uint16_t hidden_subscribers[LABEL_SUBSCRIBERS], hidden_hosts[UINT8_MAX + 1];

static struct {
	struct label {
		uint32_t flow_hash, label;
	} cached[LABELS_CACHED];
} __rte_cache_aligned labels[WORKERS_MAX];

/* Fills it with the numbers from `first` on, in a random order (Fisher and Yates). */
static void shuffle(uint16_t *numbers, size_t first, size_t count)
{
	uint32_t drawn[LABEL_SUBSCRIBERS];

	randombytes_buf(drawn, sizeof(drawn));
	for (size_t i = 0; i < count; i++) {
		const size_t other = drawn[i] % (i + 1);

		numbers[i] = numbers[other];
		numbers[other] = first + i;
	}
}

void seal_init(void)
{
	word_key_generate(&label_key);
	shuffle(hidden_subscribers, 0, LABEL_SUBSCRIBERS);
	shuffle(hidden_hosts + 1, 1, UINT8_MAX);
}

/*
 * Anyone could test a guess at addresses and ports against the plain hash. A key hides the flow,
 * and the subscriber gets another number than it has in clear frames.
 */
static inline uint32_t flow_label(const struct worker *worker, uint32_t flow_hash)
{
	struct label *entry = &labels[worker->index].cached[flow_hash % LABELS_CACHED];

	if (unlikely(entry->flow_hash != flow_hash)) {
		entry->label = (cipher_hash_word(&label_key, flow_hash) & LABEL_FLOW_MASK) |
			       (uint32_t)hidden_subscribers[flow_hash >> LABEL_FLOW_BITS]
				       << LABEL_FLOW_BITS;
		entry->flow_hash = flow_hash;
	}
	return entry->label;
}

static struct session *sending_session(const struct worker *worker, uint16_t node)
{
	struct session *session = LOAD_ACQUIRE(peers[node].newest);

	while (session != NULL && !LOAD(session->confirmed))
		session = LOAD_ACQUIRE(session->older);
	if (session != NULL &&
	    unlikely((session->lanes[worker->index].counter + MEMBERS_MAX) >> SEAL_COUNTER_BITS))
		return NULL;
	return session;
}

/* Returns the first of `count` counters that no other frame of the session has on this lane. */
static uint64_t take_counters(const struct worker *worker, uint16_t node, struct session *session,
			      size_t count)
{
	const uint64_t first = session->lanes[worker->index].counter;

	STORE(session->lanes[worker->index].counter, first + count);
	if (unlikely(first % RATCHET_CHECK_PACKETS + count >= RATCHET_CHECK_PACKETS))
		peer_has_news(node);
	return first;
}

/* Adds room for a seal and a tag. Field by field: a copy of the whole would wait for the stores. */
static inline void enlarge(const struct worker *worker, const struct path *path, struct rte_mbuf *m,
			   const struct payload_info *info, struct payload_info *sealed)
{
	packet_make_room(m, path->header_size + sizeof(struct wire_seal));
	m->data_off -= sizeof(struct wire_seal);
	sealed->traffic_class = info->traffic_class;
	sealed->host = hidden_hosts[info->host];
	sealed->flow_hash = flow_label(worker, info->flow_hash);
	sealed->length = info->length + SEAL_OVERHEAD;
	sealed->start = packet_network(m);
}

void seal_push(struct worker *worker, uint16_t node, const struct path *path,
	       struct path_counters *counters, enum payload_type type,
	       struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
	       uint64_t members)
{
	struct session *session = sending_session(worker, node);
	struct payload_info sealed[MEMBERS_MAX];
	struct rte_mbuf *kept[MEMBERS_MAX];
	const struct cipher_key *key;
	uint64_t sequence;
	size_t count = 0, longest = 0;

	for (; members != 0; members &= members - 1) {
		const size_t i = __builtin_ctzll(members);
		const struct payload_info *info = RTE_PTR_ADD(infos, i * stride);

		if (unlikely(session == NULL)) {
			worker_drop(worker, frames[i], DROP_no_session);
			continue;
		}
		longest = MAX(longest, info->length);
		enlarge(worker, path, frames[i], info, &sealed[count]);
		frames[i]->ol_flags =
			(frames[i]->ol_flags & PACKET_ACK) |
			(session->protection == PROTECTION_ENCRYPTED ? PACKET_ENCRYPTED : 0);
		kept[count++] = frames[i];
	}
	if (unlikely(count == 0))
		return;

	key = LOAD_ACQUIRE(session->sending);
	sequence = ((uint64_t)worker->index << 8 | key->epoch) << SEAL_COUNTER_BITS |
		   take_counters(worker, node, session, count);
	for (size_t i = 0; i < count; i++)
		*(struct wire_seal *)sealed[i].start = (struct wire_seal){
			htobe32(session->remote_id << 8 | type), htobe64(sequence + i)};
	/* The tag covers the header. The frames stay in this worker's batch until it flushes. */
	mesh_push(worker, path, counters, PAYLOAD_SEALED, kept, sealed, sizeof(*sealed),
		  UINT64_MAX >> (MEMBERS_MAX - count));
	for (size_t i = 0; i < count; i++) {
		if (i + 1 < count)
			packet_prefetch_body(kept[i + 1]);
		frame_seal(RTE_PTR_SUB(sealed[i].start, path->header_size), key,
			   session->protection);
	}
	if (unlikely(longest + SEAL_OVERHEAD > path->length_max))
		split_pushed(worker, path, count);
}
