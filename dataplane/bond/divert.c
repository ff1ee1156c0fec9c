#include "dataplane/bond/divert.h"

#include "common/base/cache.h"
#include "common/path/bond_timers.h"
#include "dataplane/bond/numbered.h"
#include "dataplane/bond/senders.h"
#include "dataplane/bond/tcp_path.h"

#include <sodium.h>

/* Besides its share of the path, a heavy flow has packets this large, and this many in a round. */
#define HEAVY_PACKET_BYTES 500
#define HEAVY_LEAST_BPS 500e3
#define HEAVY_PACKETS 12

/* Beyond the difference in the paths' delays, for the queues on the way. */
#define COPY_PATIENCE_US (20 * MSEC)

struct watched_flow {
	struct cache_entry entry; /* by its node and hash */
	bool copied;
	uint8_t preferred_slot; /* the slot that it takes in place of its own, or NO_PATH */
	struct sender *sender;
	uint32_t id, next_number; /* of its copies */
	uint32_t bytes, packets;
	int64_t since_us; /* when those began to count */
	int64_t opened_us, copied_us;
	int64_t retry_us; /* it is not bonded before then */
};

static struct watch {
	uint64_t random;
	uint32_t next_serial, next_copies_id; /* they count, so that no id returns soon */
	struct watched_flow flows[DIVERT_FLOWS_MAX];
} * watches[WORKERS_MAX];

void divert_init(void)
{
	for (unsigned int w = 0; w < worker_count; w++) {
		free(watches[w]);
		watches[w] = xcalloc(1, sizeof(struct watch));
		randombytes_buf(&watches[w]->random, sizeof(watches[w]->random));
		watches[w]->next_serial = watches[w]->next_copies_id = mix64(watches[w]->random);
	}
}

static bool is_bonded(const struct watched_flow *flow)
{
	return flow->sender != NULL &&
	       sender_has_flow(flow->sender, flow->entry.key >> 32, (uint32_t)flow->entry.key);
}

/* The flow that has been idle for longest gives way, unless it is bonded or copied. Then NULL. */
static struct watched_flow *find_flow(const struct worker *worker, uint32_t hash, uint16_t node)
{
	const uint64_t key = (uint64_t)node << 32 | hash;
	struct watched_flow *flow =
		(void *)cache_place(CACHE_OF(watches[worker->index]->flows), key);

	if (unlikely(flow->entry.key != key)) {
		if (is_bonded(flow) || (flow->copied && worker->now_us < flow->entry.expires_us))
			return NULL;
		*flow = (struct watched_flow){{key},
					      .preferred_slot = NO_PATH,
					      .since_us = worker->now_us,
					      .opened_us = worker->now_us};
	}
	flow->entry.expires_us =
		worker->now_us + (flow->copied || flow->sender != NULL ? BOND_COPIES_KEPT_US : 0);
	return flow;
}

/* Returns whether the flow, which takes the path in `slot`, is heavy. */
static bool weigh(struct watched_flow *flow, const struct pathset *set, uint8_t slot,
		  const struct payload_info *info, int64_t now_us)
{
	const double heavy_bps =
		MAX(set->bond == BOND_ALWAYS ? 0 : BOND_HEAVY_SHARE * set->paths[slot].rate_bps,
		    HEAVY_LEAST_BPS);
	const int64_t elapsed_us = now_us - flow->since_us;

	if (unlikely(elapsed_us >= BOND_ROUND_US)) {
		const struct tcp_path_facts facts = {
			.rate_bps = 8.0 * SEC * flow->bytes / (double)elapsed_us,
			.mean_bytes = flow->bytes / MAX(flow->packets, 1),
			.preferred_us =
				flow->preferred_slot != NO_PATH ? now_us - flow->opened_us : NEVER,
		};

		flow->preferred_slot = tcp_path_review(set, slot, info, facts);
		flow->bytes = flow->packets = 0;
		flow->since_us = now_us;
	}
	flow->bytes += info->length;
	flow->packets++;
	return flow->bytes >= heavy_bps * BOND_ROUND_US / SEC / 8 &&
	       flow->packets >= HEAVY_PACKETS &&
	       (set->bond == BOND_ALWAYS || flow->bytes >= flow->packets * HEAVY_PACKET_BYTES);
}

static void start_bond(struct worker *worker, const struct pathset *set, uint8_t slot,
		       struct watched_flow *flow, const struct payload_info *info)
{
	struct watch *watch = watches[worker->index];
	const struct sender_start start = {watch->next_serial, random_next(&watch->random) >> 32,
					   &flow->retry_us};

	flow->sender = sender_start(worker, set, slot, info, start);
	watch->next_serial += flow->sender != NULL;
	flow->copied = false;
	flow->bytes = flow->packets = 0;
}

static bool send_on_slot(struct worker *worker, const struct pathset *set, uint8_t slot,
			 struct rte_mbuf *m, const struct payload_info *info)
{
	const struct path *path = &set->paths[slot];

	if (path->link == 0 || info->length > path->packet_max || path->header_size > m->data_off)
		return false;
	protected_push(worker, set->table.ends[slot], path,
		       &set->workers[worker->index].usage->paths[slot],
		       *(const uint8_t *)info->start >> 4 == 4 ? PAYLOAD_IPV4 : PAYLOAD_IPV6, &m,
		       info, 0, 1, info->length > path->length_max);
	return true;
}

/* Returns whether the packet has been taken. */
static bool bond_packet(struct worker *worker, const struct pathset *set, uint8_t own_slot,
			struct watched_flow *flow, struct rte_mbuf *m,
			const struct payload_info *info)
{
	const uint16_t node = set->table.ends[own_slot];
	const bool on = LOAD(set->table.bonding) == BONDING_ON;
	uint8_t slot;

	if (!on || !path_is_usable_strand(set, flow->preferred_slot, node))
		flow->preferred_slot = NO_PATH;
	if (on && flow->packets == 0 && flow->sender == NULL && flow->preferred_slot == NO_PATH)
		flow->preferred_slot = tcp_path_for_syn(worker, set, node, info);
	slot = flow->preferred_slot != NO_PATH ? flow->preferred_slot : own_slot;
	if (on && !is_bonded(flow) && weigh(flow, set, slot, info, worker->now_us) &&
	    worker->now_us >= flow->retry_us)
		start_bond(worker, set, slot, flow, info);
	if (is_bonded(flow)) {
		sender_enqueue(worker, flow->sender, set, slot, m, info);
		return true;
	}
	if (m->ol_flags & PACKET_ACK)
		slot = tcp_path_for_ack(set, slot);
	return slot != own_slot && send_on_slot(worker, set, slot, m, info);
}

/* The first strands to the node that work, or else the packet's own path. Returns how many. */
static unsigned int begin_copies(const struct pathset *set, uint8_t slot,
				 struct numbered_batch *batches)
{
	uint8_t slots[BOND_STRANDS];
	const unsigned int strands = pathset_strands(set, set->table.ends[slot], slots);
	unsigned int count = 0;

	for (unsigned int i = 0; i < strands && count < set->copies; i++)
		if (set->paths[slots[i]].works)
			numbered_begin(&batches[count++], set, slots[i]);
	if (count == 0)
		numbered_begin(&batches[count++], set, slot);
	return count;
}

static void copy_packet(struct worker *worker, struct numbered_batch *batches, unsigned int count,
			struct watched_flow *flow, struct rte_mbuf *m,
			const struct payload_info *info)
{
	const int64_t patience_us = batches->set->table.gap_us + COPY_PATIENCE_US;
	struct wire_bond header = {.patience = MIN(patience_us / BOND_PATIENCE_UNIT_US, UINT8_MAX)};

	if (!flow->copied) {
		struct watch *watch = watches[worker->index];

		*flow = (struct watched_flow){
			{flow->entry.key, worker->now_us + BOND_COPIES_KEPT_US},
			.copied = true,
			.preferred_slot = NO_PATH,
			.id = watch->next_copies_id++ & BOND_ID_MAX,
			.next_number = random_next(&watch->random)};
	} else if (worker->now_us - flow->copied_us < BOND_COPIES_KEPT_US) {
		header.awaited = (1U << count) - 1;
	}
	flow->copied_us = worker->now_us;
	header.number_be = htobe32(flow->next_number++);
	for (unsigned int i = count; i-- > 0;) {
		header.label_be = htobe32(flow->id << 8 | BOND_COPIED | i);
		if (i > 0)
			numbered_add_copy(worker, &batches[i], m, &header, info);
		else
			numbered_add(worker, &batches[i], m, &header, info);
	}
}

uint64_t divert(struct worker *worker, const struct pathset *set, uint8_t slot,
		struct rte_mbuf *const *frames, const struct payload_info *infos, size_t stride,
		uint64_t members)
{
	struct numbered_batch batches[COPIES_MAX];
	unsigned int copies = 0;

	if (set->paths[slot].rate_bps == 0 ||
	    (LOAD(set->table.bonding) == BONDING_ENDING && !senders_any(worker)))
		return members;
	if (set->copies > 1)
		copies = begin_copies(set, slot, batches);
	for (uint64_t left = members; left != 0; left &= left - 1) {
		const size_t i = __builtin_ctzll(left);
		const struct payload_info *info = RTE_PTR_ADD(infos, i * stride);
		struct watched_flow *flow =
			find_flow(worker, info->flow_hash, set->table.ends[slot]);

		if (unlikely(flow == NULL)) {
			COUNT(worker->drops[DROP_bond_table_full], 1);
			continue;
		}
		if (unlikely(info->length > set->bonded_max))
			continue;
		packet_set_length(frames[i], sizeof(struct ethernet) + info->length);
		if (copies > 0)
			copy_packet(worker, batches, copies, flow, frames[i], info);
		else if (!bond_packet(worker, set, slot, flow, frames[i], info))
			continue;
		members &= ~(UINT64_C(1) << i);
	}
	for (unsigned int i = 0; i < copies; i++)
		numbered_flush(worker, &batches[i]);
	return members;
}
