#include "dataplane/bond/receivers.h"

#include "common/base/cache.h"
#include "common/path/reorder.h"
#include "dataplane/crypto/seal.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/payload.h"

/* Of the first link on the way back, which the flow's acknowledgements need too. */
#define REPORT_SHARE 0.125

struct receiver {
	struct cache_entry entry; /* by its source, id and flow hash */
	uint32_t id;
	bool listed;
	struct route *return_route; /* of its latest packet */
	int64_t report_after_us;    /* when the way back can afford the next */
	struct reorder reorder;
};

static struct own_receivers {
	int64_t due_us;
	struct reorder_counters counters;
	unsigned int listed_count;
	struct receiver *listed[RECEIVERS_MAX]; /* those that hold packets or owe a report */
	struct receiver table[RECEIVERS_MAX];
	struct route return_routes[RECEIVERS_MAX];
} * all[WORKERS_MAX];

static unsigned int held_max;

/* Packets in their turn, of one source and family. */
struct released {
	unsigned int count;
	struct rte_mbuf *frames[BURST];
};

void receivers_init(unsigned int held_most)
{
	held_max = held_most;
	for (unsigned int w = 0; w < worker_count; w++)
		all[w] = xcalloc(1, sizeof(struct own_receivers));
}

struct reorder_counters receivers_counters(void)
{
	struct reorder_counters sum = {.held_limit = (uint64_t)held_max * worker_count};

	for (unsigned int w = 0; w < worker_count; w++) {
		const struct reorder_counters *own = &all[w]->counters;

		sum.packets += LOAD(own->packets);
		sum.waited_us += LOAD(own->waited_us);
		sum.missed += LOAD(own->missed);
		sum.held += LOAD(own->held);
	}
	return sum;
}

static uint64_t name_of(struct wire_header *header)
{
	const struct wire_bond *bond = wire_payload(header);

	return (uint64_t)header->source_be << 32 | be32toh(bond->label_be) >> 8;
}

unsigned int receiver_worker(struct wire_header *header)
{
	return (mix64(name_of(header)) >> 32) % worker_count;
}

/* NULL if there is no room. */
static struct receiver *find(const struct worker *worker, struct wire_header *header)
{
	struct own_receivers *own = all[worker->index];
	const uint64_t name = name_of(header);
	const uint64_t key = mix64(name) ^ header->flow_hash_be;
	struct receiver *receiver = (void *)cache_place(CACHE_OF(own->table), key);

	/* A bond that has been idle for so long has ended, and this is another with its id. */
	if (unlikely(receiver->entry.key != key ||
		     worker->now_us > receiver->entry.expires_us + BOND_LIGHT_US)) {
		if (receiver->listed || worker->now_us < receiver->entry.expires_us)
			return NULL;
		*receiver = (struct receiver){{key},
					      name & BOND_ID_MAX,
					      .return_route =
						      &own->return_routes[receiver - own->table]};
		receiver->return_route->count = 0;
	}
	receiver->entry.expires_us = worker->now_us + BOND_RECEIVER_KEPT_US;
	return receiver;
}

static void note_return_route(struct receiver *receiver, const struct wire_header *header)
{
	struct route route;

	if (header->hop_count > ROUTE_MAX_HOPS)
		return;
	route.count = header->hop_count;
	for (unsigned int i = 0; i < route.count; i++)
		route.hops[i] = hop_from_wire(header->hops[i]);
	*receiver->return_route = route_reverse(&route, be16toh(header->source_be), route.count);
}

static void send_report(struct worker *worker, struct receiver *receiver)
{
	uint8_t report[BOND_REPORT_MAX];
	const size_t length =
		reorder_report(&receiver->reorder, receiver->id, (void *)report, worker->now_us);
	struct path_counters unused = {0};
	struct path path = {0};
	struct rte_mbuf *m;

	if (receiver->return_route->count == 0)
		return;
	path_prepare(&path, receiver->return_route);
	m = path.link != 0 ? rte_pktmbuf_alloc(packet_pool) : NULL;
	if (m == NULL) {
		COUNT(worker->drops[path.link != 0 ? DROP_no_buffer : DROP_no_next_hop], 1);
		return;
	}
	receiver->report_after_us =
		worker->now_us +
		(int64_t)MIN(shaper_airtime_us(&links[path.link], sizeof(struct ethernet) +
									  path.header_size +
									  SEAL_OVERHEAD + length) /
				     REPORT_SHARE,
			     BOND_REPORT_THIN_US);
	packet_set_length(m, sizeof(struct ethernet) + length);
	packet_make_room(m, path.header_size);
	memcpy(packet_network(m), report, length);
	/* The reports of all bonds are one light flow, which relays send first. */
	protected_push(worker, route_end(receiver->return_route), &path, &unused,
		       PAYLOAD_BOND_REPORT, &m,
		       &(struct payload_info){.flow_hash = PAYLOAD_BOND_REPORT,
					      .length = length,
					      .start = packet_network(m)},
		       0, 1, false);
}

/* Leaves an IP payload behind a header without hops, so that those of all paths look alike. */
static void unwrap(struct rte_mbuf *m)
{
	struct wire_header fixed = *(struct wire_header *)packet_network(m);
	const size_t removed = fixed.hop_count * sizeof(struct wire_hop) + sizeof(struct wire_bond);
	const uint16_t length = be16toh(fixed.payload_length_be) - sizeof(struct wire_bond);
	uint8_t *moved = (uint8_t *)packet_network(m) + removed;

	fixed.payload_type = moved[sizeof(fixed)] >> 4 == 6 ? PAYLOAD_IPV6 : PAYLOAD_IPV4;
	fixed.payload_length_be = htobe16(length);
	fixed.hop_count = fixed.hop_pointer = 0;
	memcpy(moved, &fixed, sizeof(fixed));
	m->data_off += removed;
	packet_set_length(m, sizeof(struct ethernet) + sizeof(fixed) + length);
}

static void flush(struct worker *worker, struct released *delivery)
{
	if (delivery->count > 0)
		payload_deliver_opened(worker, delivery->frames, delivery->count);
	delivery->count = 0;
}

static void deliver(struct worker *worker, struct released *delivery, struct rte_mbuf *m)
{
	const struct wire_header *header;

	unwrap(m);
	header = packet_network(m);
	if (delivery->count > 0) {
		const struct wire_header *first = packet_network(delivery->frames[0]);

		if (delivery->count == BURST || first->payload_type != header->payload_type ||
		    first->source_be != header->source_be)
			flush(worker, delivery);
	}
	delivery->frames[delivery->count++] = m;
}

static void discard(struct worker *worker, struct rte_mbuf *m)
{
	const struct wire_bond *bond = wire_payload(packet_network(m));

	worker_drop(worker, m,
		    bond_flags_of(bond) & (BOND_COPIED | BOND_TRIAL | BOND_RESENT)
			    ? DROP_spare_copy
			    : DROP_reorder_late);
}

static void release(struct worker *worker, struct receiver *receiver, struct released *delivery)
{
	struct reorder_counters *counters = &all[worker->index]->counters;

	for (;;) {
		const bool full = counters->held > held_max;
		struct reorder_packet *packet =
			reorder_take(&receiver->reorder, worker->now_us, full);

		if (packet == NULL)
			break;
		COUNT(counters->held, -1);
		if (unlikely(receiver->reorder.missed != 0)) {
			COUNT(counters->missed, receiver->reorder.missed);
			COUNT(worker->drops[DROP_reorder_full], full);
			receiver->reorder.missed = 0;
		}
		if (packet->surplus) {
			discard(worker, (struct rte_mbuf *)packet - 1);
			continue;
		}
		COUNT(counters->packets, 1);
		COUNT(counters->waited_us, worker->now_us - packet->arrived_us);
		deliver(worker, delivery, (struct rte_mbuf *)packet - 1);
	}
}

static int64_t report_due_us(const struct receiver *receiver)
{
	return MAX(reorder_report_due(&receiver->reorder), receiver->report_after_us);
}

static int64_t due_us(const struct receiver *receiver)
{
	return MIN(reorder_deadline(&receiver->reorder), report_due_us(receiver));
}

static void schedule(struct own_receivers *own, struct receiver *receiver)
{
	const int64_t due = due_us(receiver);

	own->due_us = MIN(own->due_us, due);
	if (due != NEVER && !receiver->listed) {
		receiver->listed = true;
		own->listed[own->listed_count++] = receiver;
	}
}

/* Without a report the sender keeps to one strand, and of copies the first strand's will do. */
static void take_unlisted(struct worker *worker, struct rte_mbuf *m, struct released *delivery)
{
	const struct wire_bond *bond = wire_payload(packet_network(m));
	const uint8_t flags = bond_flags_of(bond);

	COUNT(worker->drops[DROP_bond_table_full], 1);
	if (flags & (BOND_TRIAL | BOND_RESENT) || (flags & BOND_COPIED && flags & BOND_STRAND_MASK))
		discard(worker, m);
	else
		deliver(worker, delivery, m);
}

void receivers_take(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	struct own_receivers *own = all[worker->index];
	struct released delivery;

	delivery.count = 0;
	for (unsigned int i = 0; i < count; i++) {
		struct wire_header *header = packet_network(frames[i]);
		const struct wire_bond *bond = wire_payload(header);
		struct receiver *receiver = find(worker, header);

		if (unlikely(receiver == NULL)) {
			take_unlisted(worker, frames[i], &delivery);
			continue;
		}
		/* A path that has just brought a packet is likely to work the other way too. */
		if (receiver->reorder.unreported == 0 && !(bond_flags_of(bond) & BOND_COPIED) &&
		    (!(bond_flags_of(bond) & BOND_TRIAL) || receiver->return_route->count == 0))
			note_return_route(receiver, header);
		if (reorder_add(&receiver->reorder, rte_mbuf_to_priv(frames[i]), bond,
				worker->now_us))
			COUNT(own->counters.held, 1);
		else
			discard(worker, frames[i]);
		release(worker, receiver, &delivery);
		schedule(own, receiver);
	}
	flush(worker, &delivery);
}

int64_t receivers_run(struct worker *worker, int64_t deadline_us)
{
	struct own_receivers *own = all[worker->index];
	const unsigned int count = own->listed_count;
	struct released delivery;

	if (likely(worker->now_us < own->due_us))
		return MIN(deadline_us, own->due_us);
	own->due_us = NEVER;
	own->listed_count = delivery.count = 0;
	for (unsigned int i = 0; i < count; i++) {
		struct receiver *receiver = own->listed[i];

		release(worker, receiver, &delivery);
		if (report_due_us(receiver) <= worker->now_us)
			send_report(worker, receiver);
		receiver->listed = false;
		schedule(own, receiver);
	}
	flush(worker, &delivery);
	return MIN(deadline_us, own->due_us);
}
