/*
 * From a worker's batches to the ports. A worker transmits for itself where it has a queue of its
 * own. A shaped port, or one with too few queues, is left to the port's owner.
 */
#include "dataplane/link/shaper.h"
#include "dataplane/stages.h"

#include <rte_ring.h>

static void send_as_owner(struct worker *worker, struct port *port, struct rte_mbuf **burst,
			  unsigned int count)
{
	uint32_t bytes = 0;

	if (LOAD(port->shaped)) {
		shaper_enqueue(worker, port, burst, count);
		return;
	}
	for (unsigned int i = 0; i < count; i++)
		bytes += burst[i]->data_len;
	port_transmit(worker, port, burst, count, bytes);
}

static void dispatch(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		     unsigned int count, uint32_t bytes)
{
	if (likely(!LOAD(port->shaped) && LOAD(port->tx_queues) >= worker_count)) {
		port_transmit(worker, port, burst, count, bytes);
	} else if (port->owner == worker->index) {
		send_as_owner(worker, port, burst, count);
	} else {
		unsigned int taken =
			rte_ring_enqueue_burst(port->handoff, (void **)burst, count, NULL);

		worker->drops[DROP_tx_full] += count - taken;
		rte_pktmbuf_free_bulk(burst + taken, count - taken);
	}
}

void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m)
{
	dispatch(worker, &ports[port], &m, 1, m->data_len);
}

static void count_flows_baseline(struct worker_port *own)
{
	bloom_add_many(LOAD(own->flows), own->flow_hashes, own->batch_count);
}

WIDE static void count_flows_wide(struct worker_port *own)
{
	count_flows_baseline(own);
}

void output_flush(struct worker *worker, unsigned int index)
{
	struct worker_port *own = &worker->ports[index];

	if (ports[index].is_mesh)
		FOR_CPU(worker, count_flows)(own);
	dispatch(worker, &ports[index], own->batch, own->batch_count, own->batch_bytes);
	own->batch_count = 0;
	own->batch_bytes = 0;
	worker->unflushed_ports &= ~(1U << index);
}

int64_t output_run(struct worker *worker, int64_t deadline_us)
{
	output_flush_all(worker);
	for (unsigned int i = worker->index; i < port_count; i += worker_count) {
		struct port *port = &ports[i];
		struct rte_mbuf *burst[BURST];

		for (unsigned int turn = 0;
		     turn < PORT_HANDOFF_SIZE / BURST && !rte_ring_empty(port->handoff); turn++)
			send_as_owner(worker, port, burst,
				      rte_ring_sc_dequeue_burst(port->handoff, (void **)burst,
								BURST, NULL));
		if (port->shaper != NULL && shaper_backlog(port->shaper) > 0) {
			int64_t due_us = shaper_run(worker, port);

			deadline_us = MIN(deadline_us, due_us);
		}
	}
	return deadline_us;
}

bool output_has_handoffs(const struct worker *worker)
{
	for (unsigned int i = worker->index; i < port_count; i += worker_count)
		if (!rte_ring_empty(ports[i].handoff))
			return true;
	return false;
}

void output_from_main(struct port *port, struct rte_mbuf *m)
{
	if (rte_ring_enqueue(port->handoff, m) != 0) {
		main_drops[DROP_tx_full]++;
		rte_pktmbuf_free(m);
	}
	worker_wake(workers[port->owner]);
}
