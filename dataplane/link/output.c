#include "dataplane/link/output.h"

#include "dataplane/base/handoff.h"
#include "dataplane/base/stages.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/shaper.h"

struct worker_output worker_outputs[WORKERS_MAX];

static struct handoff handoffs[PORTS_MAX];

/* `data` describes the burst, and is NULL unless all of it is data. */
static void send_as_owner(struct worker *worker, struct port *port, struct rte_mbuf **burst,
			  unsigned int count, uint32_t bytes, const struct tally *data)
{
	if (!shaper_is_on(port) || (data != NULL && shaper_bypass(worker, port, data))) {
		port_transmit(worker, port, burst, count, bytes);
		return;
	}
	shaper_enqueue(worker, port, burst, count);
	/* At once, or a worker that takes in several bursts in a row would overfill the queue. */
	IN_STAGE(worker, queue, shaper_run(worker, port));
}

static void forget_handled(struct worker_output *output)
{
	for (uint32_t left = output->handed_ports; left != 0; left &= left - 1) {
		const unsigned int port = __builtin_ctz(left);

		if (handoff_is_done(&handoffs[port], output->tickets[port]))
			output->handed_ports &= ~(1U << port);
	}
	output->awaited_ports &= output->handed_ports;
}

/* `data` is also NULL if this worker has no transmit queue. */
static __rte_noinline void send_as_other(struct worker *worker, struct port *port,
					 struct rte_mbuf **burst, unsigned int count,
					 uint32_t bytes, const struct tally *data)
{
	struct worker_output *output = output_of(worker);
	const uint32_t bit = 1U << port->index;
	uint32_t ticket;

	forget_handled(output);
	if (data != NULL && !(output->handed_ports & bit) && shaper_bypass(worker, port, data)) {
		port_transmit(worker, port, burst, count, bytes);
		return;
	}
	ticket = handoff_send(worker, &handoffs[port->index], burst, count, DROP_tx_full);
	if (data == NULL)
		return;
	output->tickets[port->index] = ticket;
	output->handed_ports |= bit;
	if (shaper_could_bypass(worker, port, data))
		output->awaited_ports |= bit;
}

static void dispatch(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		     unsigned int count, uint32_t bytes, const struct tally *data)
{
	const bool has_queue = LOAD(port->tx_queues) >= worker_count;

	if (likely(!shaper_is_on(port) && has_queue))
		port_transmit(worker, port, burst, count, bytes);
	else if (output_owner(port) == worker->index)
		send_as_owner(worker, port, burst, count, bytes, data);
	else
		send_as_other(worker, port, burst, count, bytes, has_queue ? data : NULL);
}

void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m)
{
	dispatch(worker, &ports[port], &m, 1, m->data_len, NULL);
}

/* Returns the total. Link 0 takes what goes to hosts, and nobody reads it. */
static uint32_t count_offered(const struct worker *worker, const struct tally *tally)
{
	struct link_worker *own = link_worker(worker, 0);
	uint32_t total = 0;

	for (size_t i = 0; i < tally->count; i++) {
		const uint32_t bytes = tally_bytes(tally, tally->links[i], 0);

		COUNT(own[tally->links[i]].offered_bytes, bytes);
		total += bytes;
	}
	return total;
}

/* Takes the frames of a flood out of the batch. */
static __rte_noinline void refuse(struct worker *worker, const struct fq_pool *flood,
				  struct batch *batch)
{
	struct rte_mbuf *refused[BURST], **kept = batch->frames, **dropped = refused;

#pragma GCC unroll 4
	for (size_t i = 0; i < batch->count; i++) {
		if (fq_refuses(flood, batch->flow_hashes[i]))
			*dropped++ = batch->frames[i];
		else
			*kept++ = batch->frames[i];
	}
	batch->count = kept - batch->frames;
	for (struct rte_mbuf **m = batch->frames; m < kept; m++)
		batch->tally.sums[packet_link(*m)] -= TALLY_FRAME + (*m)->data_len;
	shaper_drop_refused(worker, refused, dropped - refused, &batch->tally);
	for (struct rte_mbuf **m = batch->frames; m < kept; m++)
		tally_add(&batch->tally, packet_link(*m), 1, (*m)->data_len);
}

void output_flush(struct worker *worker, unsigned int port)
{
	struct worker_output *output = &worker_outputs[worker->index];
	struct batch *batch = &output->batches[port];
	const enum stage outer = stage_enter(worker, STAGE_queue);

	if (ports[port].is_mesh) {
		const struct fq_pool *flood = shaper_flood(worker, &ports[port]);

		flow_count_add(worker, port, batch->flow_hashes, batch->count);
		if (unlikely(flood != NULL)) {
			output->flooded = &ports[port];
			refuse(worker, flood, batch);
		}
	}
	if (likely(batch->count > 0))
		dispatch(worker, &ports[port], batch->frames, batch->count,
			 count_offered(worker, &batch->tally), &batch->tally);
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

void output_add(struct worker *worker, unsigned int port, struct rte_mbuf *const *frames,
		unsigned int count)
{
	struct batch *batch = batch_reserve(worker, output_of(worker), port, count);

	for (struct rte_mbuf *const *m = frames; m < frames + count; m++) {
		batch->frames[batch->count] = *m;
		batch->flow_hashes[batch->count] = packet_flow_hash(*m);
		batch_commit(output_of(worker), batch, packet_link(*m), 1, (*m)->data_len);
	}
}

void output_take_back(struct worker *worker, unsigned int port, struct rte_mbuf **frames,
		      unsigned int count)
{
	struct batch *batch = &output_of(worker)->batches[port];

	while (count > 0) {
		const struct rte_mbuf *m = frames[--count] = batch->frames[--batch->count];

		tally_remove(&batch->tally, packet_link(m), 1, m->data_len);
	}
	if (batch->count == 0)
		output_of(worker)->unflushed_ports &= ~(1U << port);
}

/* Sends the frames at the front, up to the first notice. Returns their number. */
static unsigned int send_handed(struct worker *worker, struct port *port, struct rte_mbuf **frames,
				unsigned int most)
{
	struct tally *tally = &output_of(worker)->unbatched;
	bool may_bypass = shaper_is_on(port);
	unsigned int count;
	uint32_t bytes = 0;

	for (count = 0; count < most; count++) {
		const struct rte_mbuf *m = frames[count];

		if (port->is_mesh && unlikely(packet_class(m) != CLASS_DATA)) {
			if (packet_class(m) >= CLASS_LINK_RESUMED)
				break;
			may_bypass = false;
		}
		if (may_bypass)
			tally_add(tally, packet_link(m), 1, m->data_len);
		bytes += m->data_len;
	}
	if (count > 0)
		send_as_owner(worker, port, frames, count, bytes, may_bypass ? tally : NULL);
	tally_clear(tally);
	return count;
}

static void take_handed(struct worker *worker, void *port, struct rte_mbuf **frames,
			unsigned int count)
{
	const enum stage outer = stage_enter(worker, STAGE_queue);

	for (unsigned int i = 0; (i += send_handed(worker, port, frames + i, count - i)) < count;
	     i++) {
		const struct link *link = &links[packet_link(frames[i])];

		if (packet_class(frames[i]) == CLASS_LINK_RESUMED)
			shaper_resume_link(worker, link);
		else
			shaper_drain_link(worker, link);
		rte_pktmbuf_free(frames[i]);
	}
	stage_enter(worker, outer);
}

int64_t output_run(struct worker *worker, int64_t deadline_us)
{
	output_flush_all(worker);
	forget_handled(output_of(worker));
	for (unsigned int i = worker->index; i < port_count; i += worker_count) {
		int64_t due_us;

		IN_STAGE(worker, poll, due_us = shaper_run(worker, &ports[i]));
		deadline_us = MIN(deadline_us, due_us);
	}
	return deadline_us;
}

int output_add_port(struct port *port, struct error *error)
{
	struct handoff *handoff = &handoffs[port->index];

	if (port->is_mesh)
		shaper_add_port(port);
	if (handoff->ring != NULL || port_is_vacant(port))
		return 0;
	return handoff_init(handoff, &workers[output_owner(port)], take_handed, port, error);
}

bool output_from_main(const struct port *port, struct rte_mbuf *m)
{
	const bool is_frame = packet_class(m) < CLASS_LINK_RESUMED;
	const bool taken = handoff_from_main(&handoffs[port->index], m);

	if (!taken && is_frame)
		main_drop(DROP_tx_full);
	return taken;
}
