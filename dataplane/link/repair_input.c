#include "dataplane/link/repair_input.h"

#include "dataplane/base/handoff.h"
#include "dataplane/base/rcu.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_output.h"
#include "dataplane/link/shaper.h"

/* The most links that a node repairs in each direction. Each takes 1.8 MB, or 9.5 for jumbos. */
#define REPAIRED_LINKS_MAX 16

/* The context of a `struct repair_sink`. */
struct sink {
	struct worker *worker;
	const struct link *from;
};

static repaired_handler *pass_on;
static struct handoff handoffs[PORTS_MAX];
static unsigned int sender_count, receiver_count;

static void deliver(void *context, const struct repair_copy *frame)
{
	const struct sink *sink = context;
	struct rte_mbuf *m = link_new_frame(sink->from, CLASS_DATA, frame->length);

	if (m == NULL)
		return;
	memcpy(packet_network(m), frame->bytes, frame->length);
	pass_on(sink->worker, sink->from, m);
}

static void release(struct sink sink, struct repair_receiver *receiver)
{
	repair_release(receiver, &(struct repair_sink){deliver, &sink});
	COUNT(sink.worker->drops[DROP_not_repaired], receiver->abandoned);
	receiver->abandoned = 0;
}

static void take_message(const struct worker *worker, const struct link *from,
			 struct wire_header *header)
{
	struct repair_receiver *receiver = LOAD_ACQUIRE(from->repair_receiver);
	struct repair_sender *sender = LOAD_ACQUIRE(from->repair_sender);
	const struct wire_repair *message = wire_payload(header);
	const size_t length = be16toh(header->payload_length_be);

	if (length < sizeof(*message))
		return;
	if (message->kind == REPAIR_TAIL && receiver != NULL)
		repair_take_tail(receiver, message, length, worker->now_us);
	if (message->kind == REPAIR_REQUEST && sender != NULL) {
		repair_take_request(sender, message, length, worker->now_us);
		shaper_resume_link(worker, from);
	}
}

static void take_as_owner(struct worker *worker, const struct link *from, struct rte_mbuf *m)
{
	struct repair_receiver *receiver = LOAD_ACQUIRE(from->repair_receiver);
	struct sink sink = {worker, from};
	enum repair_verdict verdict = REPAIR_PASS;

	if (is_repair_message(packet_network(m))) {
		take_message(worker, from, packet_network(m));
		rte_pktmbuf_free(m);
		return;
	}
	if (receiver != NULL)
		verdict = repair_receive(receiver, packet_network(m),
					 m->data_len - sizeof(struct ethernet), worker->now_us,
					 &(struct repair_sink){deliver, &sink});
	if (verdict == REPAIR_PASS)
		pass_on(worker, from, m);
	else if (verdict == REPAIR_DUPLICATE)
		worker_drop(worker, m, DROP_repair_duplicate);
	else
		rte_pktmbuf_free(m);
	if (receiver != NULL)
		release(sink, receiver);
}

void repair_input(struct worker *worker, const struct link *from, struct rte_mbuf *m)
{
	if (output_owner(&ports[from->port]) == worker->index)
		take_as_owner(worker, from, m);
	else
		handoff_send(worker, &handoffs[from->port], &m, 1, DROP_rx_full);
}

/* The link may have gone meanwhile, so it is looked up again. */
static void take_handed(struct worker *worker, void *port, struct rte_mbuf **frames,
			unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		const struct link *from = link_from(port, &packet_ethernet(frames[i])->source);

		if (from != NULL)
			take_as_owner(worker, from, frames[i]);
		else
			worker_drop(worker, frames[i], DROP_unknown_neighbor);
	}
}

static int64_t run_link(struct worker *worker, const struct link *link, int64_t deadline_us)
{
	struct repair_receiver *receiver = LOAD_ACQUIRE(link->repair_receiver);
	uint8_t request[REPAIR_MESSAGE_MAX];
	struct rte_mbuf *m;

	if (receiver == NULL)
		return deadline_us;
	m = repair_message_frame(worker, link, (void *)request,
				 repair_write_request(receiver, (void *)request, worker->now_us,
						      LOAD(link->round_trip_us)));
	if (m != NULL)
		output_frame(worker, link->port, m);
	release((struct sink){worker, link}, receiver);
	return MIN(deadline_us, repair_receiver_deadline(receiver));
}

int64_t repair_input_run(struct worker *worker, int64_t deadline_us)
{
	const struct link *link;

	if (likely(LOAD(receiver_count) == 0))
		return deadline_us;
	for (const struct port *port = ports; port < ports + port_count; port++)
		if (repair_is_on(port) && output_owner(port) == worker->index)
			PORT_LINKS_FOREACH(link, port)
				deadline_us = run_link(worker, link, deadline_us);
	return deadline_us;
}

void repair_input_init(repaired_handler *handler)
{
	pass_on = handler;
}

int repair_input_add_port(struct port *port, struct error *error)
{
	struct handoff *handoff = &handoffs[port->index];

	if (!port->is_mesh || worker_count == 1 || handoff->ring != NULL)
		return 0;
	return handoff_init(handoff, &workers[output_owner(port)], take_handed, port, error);
}

static void *new_end(size_t copies_at)
{
	const bool jumbo = packet_frame_max > FRAME_MAX;
	void *end =
		xcalloc(1, copies_at + sizeof(struct repair_copies) - repair_unused_bytes(jumbo));

	*(bool *)RTE_PTR_ADD(end, copies_at + offsetof(struct repair_copies, jumbo)) = jumbo;
	return end;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): it does not see through STORE(). */
static bool switch_end(struct port *port, void **end, size_t copies_at, unsigned int *count,
		       bool on)
{
	void *before = *end;

	if (on == (before != NULL))
		return true;
	if (on && *count == REPAIRED_LINKS_MAX)
		return false;
	STORE(*count, *count + (on ? 1 : -1));
	STORE(port->repair_ends, port->repair_ends + (on ? 1 : -1));
	STORE_RELEASE(*end, on ? new_end(copies_at) : NULL);
	rcu_retire(before);
	return true;
}

bool repair_switch(struct link *link, bool sends, bool receives)
{
	const bool sending =
		switch_end(&ports[link->port], (void **)&link->repair_sender,
			   offsetof(struct repair_sender, copies), &sender_count, sends);

	return switch_end(&ports[link->port], (void **)&link->repair_receiver,
			  offsetof(struct repair_receiver, copies), &receiver_count, receives) &&
	       sending;
}
