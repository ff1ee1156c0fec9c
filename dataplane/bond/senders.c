#include "dataplane/bond/senders.h"

#include "common/path/bond.h"
#include "dataplane/bond/numbered.h"
#include "dataplane/bond/status.h"

/* An id is a worker, one of its senders, and a count that tells this bond from earlier ones. */
#define ID_SERIAL_BITS 15
_Static_assert((WORKERS_MAX * SENDERS_MAX << ID_SERIAL_BITS) - 1 == BOND_ID_MAX, "ids fit");

/* A flow below this rate is light. */
#define LIGHT_BPS 250e3

/* How often an idle bond is looked at, and the least sleep for one that waits for a strand. */
#define IDLE_CHECK_US (250 * MSEC)
#define NAP_LEAST_US 500

struct sender {
	uint32_t id;
	struct worker *worker;
	struct pathset_key key;
	uint32_t flow_hash;
	uint16_t node; /* 0 once it has ended */
	uint8_t host, home_slot;
	uint8_t present; /* a bit for each strand whose path is in the set */
	uint32_t set_serial;
	uint8_t slots[BOND_STRANDS];
	uint64_t routes[BOND_STRANDS];   /* their hashes, kept while they are away; 0 for none */
	float offered_bps[BOND_STRANDS]; /* the least since the strand began */
	int64_t heavy_us, published_us;
	int64_t *retry_us; /* its flow's */
	struct bond_status status;
	struct bond bond;
};

/* In an mbuf's private area. */
struct queued {
	struct bond_packet packet;
	uint8_t traffic_class;
};

_Static_assert(sizeof(struct queued) <= RTE_CACHE_LINE_SIZE, "it fits there");

static struct own_senders {
	uint32_t running; /* a bit for each */
	uint32_t queued, spares;
	struct sender *senders;
} __rte_cache_aligned all[WORKERS_MAX];

static struct bond_limits limits;

void senders_init(unsigned int queued_most, int64_t link_timeout_us)
{
	limits = (struct bond_limits){queued_most, link_timeout_us};
	for (unsigned int w = 0; w < worker_count; w++)
		all[w].senders = xcalloc(SENDERS_MAX, sizeof(struct sender));
}

bool senders_any(const struct worker *worker)
{
	return all[worker->index].running != 0;
}

bool sender_has_flow(const struct sender *sender, uint16_t node, uint32_t flow_hash)
{
	return sender->node == node && sender->flow_hash == flow_hash;
}

unsigned int sender_worker(uint32_t id)
{
	return (id >> ID_SERIAL_BITS) / SENDERS_MAX % worker_count;
}

static bool mark(struct fq_packet *place)
{
	return ecn_mark(&((struct queued *)place)->traffic_class);
}

static void drop(void *context, struct fq_packet *place, enum drop reason)
{
	const struct sender *sender = context;

	if (reason == DROP_NONE) {
		all[sender->worker->index].spares--;
		rte_pktmbuf_free(packet_from_queued(place));
		return;
	}
	all[sender->worker->index].queued--;
	worker_drop(sender->worker, packet_from_queued(place), reason);
}

static int place_of(const struct sender *sender, uint64_t route)
{
	for (int i = 0; i < BOND_STRANDS; i++)
		if (sender->routes[i] == route)
			return i;
	return -1;
}

static void take_offer(struct sender *sender, const struct pathset *set, uint8_t slot,
		       int64_t now_us)
{
	const struct path *path = &set->paths[slot];
	const int known = place_of(sender, path->route_hash);
	int place = known >= 0 ? known : place_of(sender, 0);
	bool is_new;

	if (place < 0 && sender->present != UINT8_MAX)
		place = __builtin_ctz(~sender->present);
	if (place < 0)
		return;
	/* A strand that carries nothing cannot learn that its path has widened. */
	is_new = known < 0 || (path->rate_bps > 2 * sender->offered_bps[place] &&
			       sender->bond.strands[place].role != STRAND_USED);
	if (is_new || path->rate_bps < sender->offered_bps[place])
		sender->offered_bps[place] = path->rate_bps;
	if (!is_new && sender->present & 1U << place)
		return;
	sender->present |= 1U << place;
	sender->routes[place] = path->route_hash;
	sender->slots[place] = slot;
	if (is_new)
		bond_set_strand(&sender->bond, place, path->rate_bps, now_us);
	else
		bond_restore_strand(&sender->bond, place, now_us);
}

/*
 * A strand in use stays for as long as its path does, since the bond knows best what it is worth.
 * Any other goes with its offer, as its trials would only crowd a link that the rest need.
 */
static void follow_set(struct sender *sender, const struct pathset *set, int64_t now_us)
{
	uint8_t offered[BOND_STRANDS], kept = 0;
	const unsigned int count = pathset_strands(set, sender->node, offered);

	sender->set_serial = set->serial;
	for (unsigned int slot = 0; slot < set->table.slot_count; slot++) {
		const int i = set->paths[slot].rate_bps > 0
				      ? place_of(sender, set->paths[slot].route_hash)
				      : -1;

		if (i < 0 ||
		    (set->paths[slot].strand == 0 && sender->bond.strands[i].role != STRAND_USED))
			continue;
		sender->slots[i] = slot;
		kept |= 1U << i;
	}
	STRANDS_FOREACH(i, sender->present & ~kept)
		bond_remove_strand(&sender->bond, i, now_us);
	sender->present &= kept;
	for (unsigned int n = 0; n < count; n++)
		take_offer(sender, set, offered[n], now_us);
}

/* Returns false if the bond has no strand left. */
static bool find_home(struct sender *sender, const struct pathset *set)
{
	int home = -1, best = -1;

	STRANDS_FOREACH(i, sender->present) {
		const bool works = set->paths[sender->slots[i]].works;
		const int fitness = 2 * works + (sender->slots[i] == sender->home_slot);

		sender->bond.strands[i].blocked = !works;
		if (fitness > best) {
			best = fitness;
			home = (int)i;
		}
	}
	sender->bond.home = MAX(home, 0);
	return home >= 0;
}

struct sender *sender_start(struct worker *worker, const struct pathset *set, uint8_t slot,
			    const struct payload_info *first, struct sender_start start)
{
	struct own_senders *own = &all[worker->index];
	uint8_t offered[BOND_STRANDS];
	struct sender *sender;
	unsigned int index;

	if (pathset_strands(set, set->table.ends[slot], offered) < 2)
		return NULL;
	if (own->running == UINT32_MAX) {
		COUNT(worker->drops[DROP_bond_table_full], 1);
		return NULL;
	}
	index = __builtin_ctz(~own->running);
	own->running |= 1U << index;
	sender = &own->senders[index];
	memset(sender, 0, offsetof(struct sender, bond));
	sender->id = (worker->index * SENDERS_MAX + index) << ID_SERIAL_BITS |
		     start.serial % (1U << ID_SERIAL_BITS);
	sender->worker = worker;
	sender->retry_us = start.retry_us;
	sender->flow_hash = first->flow_hash;
	sender->host = first->host;
	sender->node = set->table.ends[slot];
	sender->heavy_us = worker->now_us;
	status_name(&sender->status, first->start, first->length);
	bond_init(&sender->bond, sender->id, start.first_number,
		  &(struct fq_hooks){mark, drop, sender}, limits, worker->now_us);
	follow_set(sender, set, worker->now_us);
	return sender;
}

void sender_enqueue(struct worker *worker, struct sender *sender, const struct pathset *set,
		    uint8_t slot, struct rte_mbuf *m, const struct payload_info *info)
{
	struct own_senders *own = &all[worker->index];
	struct queued *queued = (struct queued *)packet_to_queued(m);

	/* Half of the room is anyone's, and the other half is shared out evenly. */
	if (unlikely(own->queued >= limits.queue_packets / 2) &&
	    (own->queued >= limits.queue_packets ||
	     sender->bond.queue.packets >=
		     limits.queue_packets / __builtin_popcount(own->running))) {
		worker_drop(worker, m, DROP_queue_full);
		return;
	}
	sender->key = set->key;
	sender->home_slot = slot;
	queued->packet.place.length = m->data_len;
	queued->traffic_class = info->traffic_class;
	own->queued++;
	bond_enqueue(&sender->bond, &queued->packet, worker->now_us);
}

void senders_take_report(struct worker *worker, uint16_t node,
			 const struct wire_bond_report *report, size_t length)
{
	const struct own_senders *own = &all[worker->index];
	const uint32_t id = be32toh(report->id_be), index = (id >> ID_SERIAL_BITS) % SENDERS_MAX;
	struct sender *sender = &own->senders[index];

	if (own->running & 1U << index && sender->id == id && sender->node == node)
		bond_take_report(&sender->bond, report, length, worker->now_us);
}

static void keep_spare(struct worker *worker, struct sender *sender, struct rte_mbuf *m,
		       const struct wire_bond *header)
{
	struct own_senders *own = &all[worker->index];
	struct rte_mbuf *copy =
		own->spares < limits.queue_packets / 2 ? numbered_copy(worker, m) : NULL;
	struct queued *spare;

	if (copy == NULL)
		return;
	spare = rte_mbuf_to_priv(copy);
	*spare = *(const struct queued *)rte_mbuf_to_priv(m);
	own->spares++;
	bond_keep_spare(&sender->bond, &spare->packet, header, worker->now_us);
}

static void transmit(struct worker *worker, struct sender *sender, const struct pathset *set,
		     int64_t *due_us)
{
	struct numbered_batch batches[BOND_STRANDS];
	struct bond_departure next;

	for (unsigned int i = 0; i < BOND_STRANDS; i++)
		numbered_begin(&batches[i], set, sender->slots[i]);
	while (bond_dequeue(&sender->bond, &next, worker->now_us, due_us)) {
		const struct payload_info label = {
			.traffic_class = ((struct queued *)next.packet)->traffic_class,
			.host = sender->host,
			.flow_hash = sender->flow_hash};
		struct rte_mbuf *m = packet_from_queued(&next.packet->place);

		if (unlikely(bond_flags_of(&next.header) & BOND_RESENT))
			all[worker->index].spares--;
		else
			all[worker->index].queued--;
		if (next.wants_spare)
			keep_spare(worker, sender, m, &next.header);
		if (unlikely(next.with_trial))
			numbered_add_copy(worker, &batches[bond_strand_of(&next.trial)], m,
					  &next.trial, &label);
		numbered_add(worker, &batches[bond_strand_of(&next.header)], m, &next.header,
			     &label);
	}
	for (unsigned int i = 0; i < BOND_STRANDS; i++)
		numbered_flush(worker, &batches[i]);
}

static void publish(const struct worker *worker, struct sender *sender)
{
	struct bond_status *status = &sender->status;
	const struct bond *bond = &sender->bond;

	status->node = sender->node;
	status->target = sender->key.target;
	status->rule = sender->key.rule;
	status->rate_bps = (float)bond->rate_bps;
	status->queue_wait_us = bond->queue_wait_us;
	status->reorder_wait_us = bond->reorder_wait_us;
	for (unsigned int i = 0; i < BOND_STRANDS; i++)
		status->strands[i] = (struct strand_status){
			sender->routes[i], (float)strand_rate_bps(&bond->strands[i].path),
			bond->strands[i].role};
	sender->published_us = worker->now_us;
	status_publish(worker, sender - all[worker->index].senders, status);
}

/* Returns false once the bond is over. */
static bool serve(struct worker *worker, struct sender *sender, int64_t *due_us)
{
	const struct pathset *set = pathset_find(sender->key.target, sender->key.rule);
	struct bond *bond = &sender->bond;
	const bool unanswered = worker->now_us - bond->unanswered_us > BOND_UNANSWERED_US;

	if (set == NULL)
		return false;
	if (unlikely(set->serial != sender->set_serial))
		follow_set(sender, set, worker->now_us);
	if (!find_home(sender, set))
		return false;
	if (bond->rate_bps >= LIGHT_BPS)
		sender->heavy_us = worker->now_us;
	if (unanswered && !bond->was_answered)
		*sender->retry_us = worker->now_us + BOND_RETRY_US;
	bond->leaving = unanswered || LOAD(set->table.bonding) != BONDING_ON || set->copies > 1 ||
			worker->now_us - sender->heavy_us > BOND_LIGHT_US;
	transmit(worker, sender, set, due_us);
	if (worker->now_us - sender->published_us >= BOND_ROUND_US)
		publish(worker, sender);
	return !unanswered && (!bond->leaving || !bond_is_settled(bond));
}

static void end(struct worker *worker, struct sender *sender)
{
	bond_clear(&sender->bond);
	sender->node = 0;
	publish(worker, sender);
}

int64_t senders_run(struct worker *worker, int64_t deadline_us)
{
	struct own_senders *own = &all[worker->index];
	int64_t due_us = worker->now_us + IDLE_CHECK_US;

	if (likely(own->running == 0))
		return deadline_us;
	for (uint32_t left = own->running; left != 0; left &= left - 1) {
		const unsigned int index = __builtin_ctz(left);

		if (serve(worker, &own->senders[index], &due_us))
			continue;
		end(worker, &own->senders[index]);
		own->running &= ~(1U << index);
	}
	return MIN(deadline_us, MAX(due_us, worker->now_us + NAP_LEAST_US));
}
