#include "dataplane/bond/bonding.h"

#include "dataplane/bond/divert.h"
#include "dataplane/bond/receivers.h"
#include "dataplane/bond/senders.h"
#include "dataplane/mesh/payload.h"

#include <rte_errno.h>
#include <rte_ring.h>

/* Packets wait for their turn in room for this long of all mesh ports' traffic. */
#define HELD_US (100 * MSEC)
#define HELD_LEAST 2048
#define HELD_MOST 16384
#define FULL_PACKET_BITS 12000

#define HANDOFF_SIZE 1024

/* Several workers never sleep, so none has to be woken for these. */
static struct rte_ring *handoffs[WORKERS_MAX];

static unsigned int held_limit(const struct config *config)
{
	double rate_bps = 0;

	for (unsigned int i = 0; i < config->port_count; i++)
		if (config->ports[i].role == ROLE_MESH)
			rate_bps += (double)config->ports[i].rate_bps;
	return (unsigned int)CLAMP(rate_bps * HELD_US / SEC / FULL_PACKET_BITS, HELD_LEAST,
				   HELD_MOST);
}

static unsigned int queued_limit(const struct config *config)
{
	return held_limit(config) / 2;
}

unsigned int bonding_buffers(const struct config *config)
{
	return held_limit(config) + 3 * queued_limit(config) / 2 +
	       (config->core_count > 1) * HANDOFF_SIZE;
}

static void take_own(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	unsigned int bonded = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct wire_header *header = packet_network(frames[i]);

		if (likely(header->payload_type == PAYLOAD_BONDED)) {
			frames[bonded++] = frames[i];
			continue;
		}
		senders_take_report(worker, be16toh(header->source_be), wire_payload(header),
				    be16toh(header->payload_length_be));
		rte_pktmbuf_free(frames[i]);
	}
	receivers_take(worker, frames, bonded);
}

/* `worker_count` for a frame that is too short to have one. */
static unsigned int owner_of(struct wire_header *header)
{
	const size_t length = be16toh(header->payload_length_be);
	const struct wire_bond_report *report = wire_payload(header);

	if (header->payload_type == PAYLOAD_BOND_REPORT)
		return length >= sizeof(*report) ? sender_worker(be32toh(report->id_be))
						 : worker_count;
	if (length <= sizeof(struct wire_bond))
		return worker_count;
	return worker_count > 1 ? receiver_worker(header) : 0;
}

static void take(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	unsigned int own = 0;

	for (unsigned int i = 0; i < count; i++) {
		const unsigned int owner = owner_of(packet_network(frames[i]));

		if (owner == worker->index)
			frames[own++] = frames[i];
		else if (owner == worker_count)
			worker_drop(worker, frames[i], DROP_truncated);
		else if (rte_ring_enqueue(handoffs[owner], frames[i]) != 0)
			worker_drop(worker, frames[i], DROP_rx_full);
	}
	take_own(worker, frames, own);
}

int64_t bonding_run(struct worker *worker, int64_t deadline_us)
{
	struct rte_ring *ring = handoffs[worker->index];
	struct rte_mbuf *burst[BURST];

	for (unsigned int turn = 0;
	     ring != NULL && turn < HANDOFF_SIZE / BURST && !rte_ring_empty(ring); turn++)
		take_own(worker, burst,
			 rte_ring_sc_dequeue_burst(ring, (void **)burst, BURST, NULL));
	return senders_run(worker, receivers_run(worker, deadline_us));
}

int bonding_init(const struct config *config, struct error *error)
{
	for (unsigned int w = 0; w < worker_count && worker_count > 1; w++) {
		char name[RTE_RING_NAMESIZE];

		snprintf(name, sizeof(name), "bond%u", w);
		handoffs[w] = rte_ring_create(name, HANDOFF_SIZE, SOCKET_ID_ANY, RING_F_SC_DEQ);
		if (handoffs[w] == NULL)
			return error_set(error, "cannot make a ring: %s", rte_strerror(rte_errno));
	}
	divert_init();
	senders_init(queued_limit(config), config->echo_timeout_us);
	receivers_init(held_limit(config));
	payload_register(PAYLOAD_BONDED, take);
	payload_register(PAYLOAD_BOND_REPORT, take);
	return 0;
}
