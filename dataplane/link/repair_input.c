#include "dataplane/link/repair_input.h"

#include "common/link/repair.h"
#include "dataplane/base/rcu.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_output.h"
#include "dataplane/link/traffic.h"
#include "dataplane/port/udp.h"

#include <rte_errno.h>
#include <rte_ring.h>

struct receiver {
	int64_t round_trip_us; /* the main thread writes this */
	struct repair_receiver state;
};

/* One worker's call on one link. */
struct visit {
	struct worker *worker;
	struct port *port;
	const struct link *from;
	port_stage *next;
};

static struct receiver *receivers[NEIGHBORS_MAX + 1];
static unsigned int port_receivers[PORTS_MAX], receiver_count;
static struct rte_ring *handoffs[PORTS_MAX];

bool repair_input_is_on(const struct port *port)
{
	return LOAD(port_receivers[port->index]) > 0 || repair_output_is_on(port);
}

bool repair_input_is_ready(uint16_t link)
{
	return LOAD(receivers[link]) != NULL;
}

/*
 * Echoes report the bytes that have arrived, so a frame counts even while it is held. The next
 * stage counts it too, and it is taken back just before.
 */
static void count_arrival(const struct visit *visit, const struct rte_mbuf *m, int64_t sign)
{
	int64_t bytes = sign * (m->data_len + port_overhead(visit->port));

	COUNT(traffic_of(visit->worker, visit->from->index)->rx_other_bytes, bytes);
	port_count_received(visit->worker, visit->port, bytes);
}

static void pass_on(const struct visit *visit, struct rte_mbuf *m)
{
	count_arrival(visit, m, -1);
	visit->next(visit->worker, visit->port, &m, 1);
}

static void deliver(void *context, const struct repair_copy *frame)
{
	const struct visit *visit = context;
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);

	if (m == NULL) {
		COUNT(visit->worker->drops[DROP_no_buffer], 1);
		return;
	}
	*packet_ethernet(m) = (struct ethernet){visit->port->mac, visit->from->ethernet.destination,
						htobe16(WIRE_ETHERTYPE)};
	memcpy(packet_network(m), frame->bytes, frame->length);
	packet_set_length(m, sizeof(struct ethernet) + frame->length);
	pass_on(visit, m);
}

static void release(struct visit *visit, struct receiver *receiver)
{
	repair_release(&receiver->state, &(struct repair_sink){deliver, visit});
	COUNT(visit->worker->drops[DROP_not_repaired], receiver->state.abandoned);
	receiver->state.abandoned = 0;
}

static void take_message(const struct visit *visit, struct receiver *receiver, struct rte_mbuf *m)
{
	struct wire_header *header = packet_network(m);
	const struct wire_repair *message = wire_payload(header);
	size_t length = be16toh(header->payload_length_be);

	if (length >= sizeof(*message) && message->kind == REPAIR_REQUEST)
		repair_output_take_request(visit->worker, visit->from->index, message, length);
	if (length >= sizeof(*message) && message->kind == REPAIR_TAIL && receiver != NULL)
		repair_take_tail(&receiver->state, message, length, visit->worker->now_us);
	rte_pktmbuf_free(m);
}

static bool is_message(const struct wire_header *header)
{
	return header->payload_type == PAYLOAD_REPAIR && header->hop_count == 1;
}

static void take_as_owner(struct visit *visit, struct rte_mbuf *m)
{
	struct receiver *receiver = LOAD_ACQUIRE(receivers[visit->from->index]);
	enum repair_fate fate;

	if (is_message(packet_network(m))) {
		take_message(visit, receiver, m);
		return;
	}
	if (receiver == NULL) {
		pass_on(visit, m);
		return;
	}
	fate = repair_receive(&receiver->state, packet_network(m),
			      m->data_len - sizeof(struct ethernet), visit->worker->now_us,
			      &(struct repair_sink){deliver, visit});
	if (fate == REPAIR_PASS)
		pass_on(visit, m);
	else if (fate == REPAIR_DUPLICATE)
		worker_drop(visit->worker, m, DROP_repair_duplicate);
	else
		rte_pktmbuf_free(m);
	release(visit, receiver);
}

/* The neighbour, if the frame is whole, and either a repair message or numbered for us. */
static const struct link *sender_of(const struct port *port, const struct rte_mbuf *m)
{
	const struct ethernet *ethernet = packet_ethernet(m);
	const struct wire_header *header = packet_network(m);
	const struct link *from;

	if (m->data_len < sizeof(*ethernet) || m->pkt_len > FRAME_MAX ||
	    ethernet->type_be != htobe16(WIRE_ETHERTYPE) ||
	    !mac_equal(&ethernet->destination, &port->mac) ||
	    wire_check_size(header, m->data_len - sizeof(*ethernet)) != DROP_NONE)
		return NULL;
	from = link_from(port, &ethernet->source);
	if (from == NULL || is_message(header))
		return from;
	if (!(be16toh(header->link_number_be) & REPAIR_NUMBERED))
		return NULL;
	return repair_input_is_ready(from->index) ? from : NULL;
}

void repair_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		  unsigned int count, port_stage *next)
{
	for (struct rte_mbuf **m = burst; m < burst + count; m++) {
		struct visit visit = {worker, port, .next = next};

		if (port->udp)
			udp_decapsulate(*m);
		visit.from = sender_of(port, *m);
		if (visit.from == NULL) {
			next(worker, port, m, 1);
			continue;
		}
		count_arrival(&visit, *m, 1);
		if (output_owner(port) == worker->index)
			take_as_owner(&visit, *m);
		else if (rte_ring_enqueue(handoffs[port->index], *m) != 0)
			worker_drop(worker, *m, DROP_rx_full);
	}
}

/* Only workers that never sleep hand frames over, so none needs waking. */
static void take_handoffs(struct worker *worker, struct port *port, port_stage *next)
{
	struct rte_mbuf *burst[BURST];
	unsigned int count =
		rte_ring_sc_dequeue_burst(handoffs[port->index], (void **)burst, BURST, NULL);

	for (unsigned int i = 0; i < count; i++) {
		struct visit visit = {worker, port,
				      link_from(port, &packet_ethernet(burst[i])->source), next};

		if (visit.from != NULL)
			take_as_owner(&visit, burst[i]);
		else
			worker_drop(worker, burst[i], DROP_unknown_neighbor);
	}
}

static int64_t run_link(struct visit *visit, struct receiver *receiver)
{
	uint8_t request[REPAIR_MESSAGE_MAX];
	size_t length = repair_write_request(&receiver->state, (void *)request,
					     visit->worker->now_us, LOAD(receiver->round_trip_us));
	struct rte_mbuf *m =
		length > 0 ? repair_frame(visit->worker, visit->from, (void *)request, length)
			   : NULL;

	if (m != NULL)
		output_frame(visit->worker, visit->port->index, m);
	release(visit, receiver);
	return repair_receiver_deadline(&receiver->state);
}

int64_t repair_input_run(struct worker *worker, int64_t deadline_us, port_stage *next)
{
	if (likely(LOAD(receiver_count) == 0) && worker_count == 1)
		return deadline_us;
	for (struct port *port = ports; port < ports + port_count; port++) {
		if (!port->is_mesh || output_owner(port) != worker->index)
			continue;
		if (worker_count > 1 && !rte_ring_empty(handoffs[port->index]))
			take_handoffs(worker, port, next);
		if (LOAD(port_receivers[port->index]) == 0)
			continue;
		for (const struct link *from = NULL;
		     (from = link_next_on_port(port, from)) != NULL;) {
			struct receiver *receiver = LOAD_ACQUIRE(receivers[from->index]);
			int64_t due_us =
				receiver != NULL
					? run_link(&(struct visit){worker, port, from, next},
						   receiver)
					: NEVER;

			deadline_us = MIN(deadline_us, due_us);
		}
	}
	return deadline_us;
}

int repair_input_init(struct error *error)
{
	for (unsigned int p = 0; p < port_count && worker_count > 1; p++) {
		char name[RTE_RING_NAMESIZE];

		snprintf(name, sizeof(name), "repair%u", p);
		handoffs[p] =
			rte_ring_create(name, OUTPUT_HANDOFF_SIZE, SOCKET_ID_ANY, RING_F_SC_DEQ);
		if (handoffs[p] == NULL)
			return error_set(error, "cannot make a ring: %s", rte_strerror(rte_errno));
	}
	return 0;
}

bool repair_input_switch(const struct link *link, bool on, int64_t round_trip_us)
{
	struct receiver *before = receivers[link->index];

	if (before != NULL)
		STORE(before->round_trip_us, round_trip_us);
	if (on == (before != NULL))
		return true;
	if (on && receiver_count == REPAIRED_LINKS_MAX)
		return false;
	STORE(receiver_count, receiver_count + (on ? 1 : -1));
	STORE(port_receivers[link->port], port_receivers[link->port] + (on ? 1 : -1));
	STORE_RELEASE(receivers[link->index], on ? xcalloc(1, sizeof(*before)) : NULL);
	rcu_retire(before);
	return true;
}
