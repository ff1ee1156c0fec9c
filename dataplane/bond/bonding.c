#include "dataplane/bond/bonding.h"

#include "common/link/load.h"
#include "dataplane/base/handoff.h"
#include "dataplane/bond/divert.h"
#include "dataplane/bond/receivers.h"
#include "dataplane/bond/senders.h"
#include "dataplane/mesh/payload.h"

static struct handoff handoffs[WORKERS_MAX];

/* Packets that wait for their turn: 100 ms of all mesh ports' traffic. */
static unsigned int held_limit(const struct config *config)
{
	double rate_bps = 0;

	for (unsigned int i = 0; i < config->port_count; i++)
		if (config->ports[i].role == ROLE_MESH)
			rate_bps += (double)config->ports[i].rate_bps;
	return (unsigned int)CLAMP(rate_bps * (100 * MSEC) / SEC / FULL_FRAME_BITS, 2048, 16384);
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

static void take_own(struct worker *worker, void *context __rte_unused, struct rte_mbuf **frames,
		     unsigned int count)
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
		else
			handoff_send(worker, &handoffs[owner], &frames[i], 1, DROP_rx_full);
	}
	take_own(worker, NULL, frames, own);
}

int64_t bonding_run(struct worker *worker, int64_t deadline_us)
{
	return senders_run(worker, receivers_run(worker, deadline_us));
}

int bonding_init(const struct config *config, struct error *error)
{
	for (unsigned int w = 0; w < worker_count && worker_count > 1; w++)
		if (handoff_init(&handoffs[w], &workers[w], take_own, NULL, error) < 0)
			return -1;
	divert_init();
	senders_init(queued_limit(config), config->echo_timeout_us);
	receivers_init(held_limit(config));
	payload_register(PAYLOAD_BONDED, take);
	payload_register(PAYLOAD_BOND_REPORT, take);
	return 0;
}
