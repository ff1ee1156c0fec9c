#include "dataplane/link/output.h"

#include "dataplane/base/stages.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/shaper.h"
#include "dataplane/link/traffic.h"

#include <rte_errno.h>
#include <rte_ring.h>

struct worker_output worker_outputs[WORKERS_MAX];

static struct rte_ring *handoffs[PORTS_MAX];

int output_init(struct error *error)
{
	for (struct port *port = ports; port < ports + port_count; port++) {
		char name[RTE_RING_NAMESIZE];

		if (port->is_mesh)
			shaper_create(port);
		snprintf(name, sizeof(name), "handoff%u", port->index);
		handoffs[port->index] =
			rte_ring_create(name, OUTPUT_HANDOFF_SIZE, SOCKET_ID_ANY, RING_F_SC_DEQ);
		if (handoffs[port->index] == NULL)
			return error_set(error, "cannot make a ring: %s", rte_strerror(rte_errno));
	}
	return 0;
}

/* `data` is the burst's tally, or NULL unless all of it is data. */
static void send_as_owner(struct worker *worker, struct port *port, struct rte_mbuf **burst,
			  unsigned int count, uint32_t bytes, const struct tally *data)
{
	if (shaper_is_on(port) && (data == NULL || !shaper_pass(worker, port, data, count)))
		shaper_enqueue(worker, port, burst, count);
	else
		port_transmit(worker, port, burst, count, bytes);
}

static void dispatch(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		     unsigned int count, uint32_t bytes, const struct tally *data)
{
	if (likely(!shaper_is_on(port) && LOAD(port->tx_queues) >= worker_count)) {
		port_transmit(worker, port, burst, count, bytes);
	} else if (output_owner(port) == worker->index) {
		send_as_owner(worker, port, burst, count, bytes, data);
	} else {
		unsigned int taken =
			rte_ring_enqueue_burst(handoffs[port->index], (void **)burst, count, NULL);

		COUNT(worker->drops[DROP_tx_full], count - taken);
		rte_pktmbuf_free_bulk(burst + taken, count - taken);
	}
}

void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m)
{
	dispatch(worker, &ports[port], &m, 1, m->data_len, NULL);
}

static void count_offered(const struct worker *worker, const struct tally *tally)
{
	for (size_t i = 0; i < tally->count; i++)
		COUNT(traffic_of(worker, tally->links[i])->offered_bytes,
		      tally_bytes(tally, tally->links[i], 0));
}

void output_flush(struct worker *worker, unsigned int port)
{
	struct worker_output *output = &worker_outputs[worker->index];
	struct batch *batch = &output->batches[port];
	const enum stage outer = stage_enter(worker, STAGE_queue);

	if (ports[port].is_mesh) {
		flow_count_add(worker, port, batch->flow_hashes, batch->count);
		count_offered(worker, &batch->tally);
	}
	dispatch(worker, &ports[port], batch->frames, batch->count,
		 tally_total_bytes(&batch->tally), &batch->tally);
	batch->count = 0;
	tally_clear(&batch->tally);
	output->unflushed_ports &= ~(1U << port);
	stage_enter(worker, outer);
}

void output_flush_all(struct worker *worker)
{
	const struct worker_output *output = &worker_outputs[worker->index];

	while (output->unflushed_ports != 0)
		output_flush(worker, __builtin_ctz(output->unflushed_ports));
}

static void take_handoffs(struct worker *worker, struct port *port)
{
	struct rte_mbuf *burst[BURST];
	const unsigned int count =
		rte_ring_sc_dequeue_burst(handoffs[port->index], (void **)burst, BURST, NULL);
	struct tally *tally = &output_of(worker)->handed;
	const bool only_data = port->is_mesh && tally_add_frames(tally, burst, count);
	uint32_t bytes = 0;

	for (unsigned int i = 0; i < count; i++)
		bytes += burst[i]->data_len;
	send_as_owner(worker, port, burst, count, bytes, only_data ? tally : NULL);
	tally_clear(tally);
}

int64_t output_run(struct worker *worker, int64_t deadline_us)
{
	output_flush_all(worker);
	for (unsigned int i = worker->index; i < port_count; i += worker_count) {
		struct port *port = &ports[i];
		int64_t due_us;

		for (unsigned int turn = 0;
		     turn < OUTPUT_HANDOFF_SIZE / BURST && !rte_ring_empty(handoffs[port->index]);
		     turn++)
			IN_STAGE(worker, queue, take_handoffs(worker, port));
		IN_STAGE(worker, poll, due_us = shaper_run(worker, port));
		deadline_us = MIN(deadline_us, due_us);
	}
	return deadline_us;
}

bool output_has_handoffs(const struct worker *worker)
{
	for (unsigned int i = worker->index; i < port_count; i += worker_count)
		if (!rte_ring_empty(handoffs[i]) || shaper_has_news(&ports[i]))
			return true;
	return false;
}

void output_from_main(struct port *port, struct rte_mbuf *m)
{
	if (rte_ring_enqueue(handoffs[port->index], m) != 0) {
		main_drop(DROP_tx_full);
		rte_pktmbuf_free(m);
	}
	worker_wake(&workers[output_owner(port)]);
}
