/* Frames from a mesh port: relayed, delivered, turned round or passed up. */
#include "common/base/service.h"
#include "common/link/echo.h"
#include "dataplane/base/events.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/mesh/route_cache.h"
#include "dataplane/port/udp.h"
#include "dataplane/stages.h"

/* Frames a second and burst, for each neighbour, and for all strangers on a port together. */
#define CONTROL_LIMIT 4000, 1024
#define STRANGER_LIMIT 500, 256
#define ECHO_LIMIT 4000, 256
#define BROKEN_LIMIT 200, 8

static void control_input(struct worker *worker, const struct port *port,
			  const struct adjacency *from, struct rte_mbuf *m)
{
	bool allowed = from != NULL ? budget_take(&worker->links[from->index].control_budget,
						  worker->now_us, 1, CONTROL_LIMIT)
				    : budget_take(&worker->ports[port->index].stranger_budget,
						  worker->now_us, 1, STRANGER_LIMIT);

	if (allowed)
		events_post(worker,
			    (struct event){.kind = EVENT_CONTROL, .port = port->index, .m = m});
	else
		worker_drop(worker, m, DROP_control_rate);
}

/* Sends the neighbour's echo back on the link that it came by, with what we have received. */
static void echo_reflect(struct worker *worker, const struct port *port,
			 const struct adjacency *from, struct rte_mbuf *m, int64_t read_us)
{
	uint32_t received_bytes = WORKERS_SUM(links[from->index].rx_data_bytes) +
				  WORKERS_SUM(links[from->index].rx_other_bytes);

	worker->links[from->index].peer_deaf_ms =
		echo_turn_round(packet_network(m), read_us, received_bytes, LOAD(port->leaving));
	adjacency_address(from, packet_ethernet(m));
	packet_tag(m, CLASS_ECHO, from->index);
	output_frame(worker, port->index, m);
}

static void echo_input(struct worker *worker, const struct port *port, const struct adjacency *from,
		       struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);
	/* After a stall, `worker->now_us` is from before the echo was sent. */
	const int64_t read_us = clock_now_us();

	if (be16toh(header->payload_length_be) < sizeof(struct wire_echo))
		worker_drop(worker, m, DROP_truncated);
	else if (!budget_take(&worker->links[from->index].echo_budget, worker->now_us, 1,
			      ECHO_LIMIT))
		worker_drop(worker, m, DROP_control_rate);
	else if (header->hop_pointer == 1)
		events_post(worker, (struct event){.kind = EVENT_ECHO,
						   .link = from->index,
						   .time_us = read_us,
						   .m = m});
	else if (m->data_len > from->frame_max)
		worker_drop(worker, m, DROP_too_big);
	else
		echo_reflect(worker, port, from, m, read_us);
}

/* Has the control plane tell the frame's source. Link 0 stands for every unknown neighbour. */
static void report_broken(struct worker *worker, uint16_t link, struct rte_mbuf *m)
{
	if (budget_take(&worker->links[link].broken_budget, worker->now_us, 1, BROKEN_LIMIT))
		events_post_copy(worker, (struct event){.kind = EVENT_BROKEN, .m = m},
				 sizeof(struct ethernet) + WIRE_HEADER_SIZE(ROUTE_MAX_HOPS));
}

static void relay_or_drop(struct worker *worker, struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);
	struct wire_hop hop = header->hops[header->hop_pointer + 1];
	const struct adjacency *next = adjacency_find(hop);

	if (hop.node_be == header->source_be) {
		worker_drop(worker, m, DROP_looping);
		return;
	}
	/* A link that is only suspected still gets the frame: it may be the last path. */
	if (next == NULL || LOAD(next->state) != LINK_UP)
		report_broken(worker, next != NULL ? next->index : 0, m);
	if (next != NULL && m->data_len <= LOAD(next->frame_max))
		relay_one(worker, next, m);
	else
		worker_drop(worker, m, next == NULL ? DROP_no_next_hop : DROP_too_big);
}

static bool is_echo(const struct wire_header *header)
{
	return header->payload_type == PAYLOAD_ECHO && header->hop_count == 2 &&
	       header->hops[1].node_be == header->source_be;
}

static bool is_control(const struct wire_header *header)
{
	return header->payload_type == PAYLOAD_CONTROL && header->hop_count == 0;
}

static enum drop check_frame(const struct worker *worker, const struct port *port,
			     const struct adjacency *from, const struct rte_mbuf *m)
{
	const struct ethernet *ethernet = packet_ethernet(m);
	const struct wire_header *header = packet_network(m);
	enum drop fault = wire_check_size(header, m->data_len - sizeof(*ethernet));

	if (fault != DROP_NONE)
		return fault;
	if (m->pkt_len > FRAME_MAX)
		return DROP_too_big;
	if (!mac_equal(&ethernet->destination, &port->mac) &&
	    !(is_control(header) && mac_is_group(&ethernet->destination)))
		return DROP_foreign;
	if (is_control(header))
		return DROP_NONE;
	return from != NULL ? wire_check_route(header, worker->self_be) : DROP_unknown_neighbor;
}

/* Whether the frame is sound data. Anything else is dealt with here. */
static bool is_data(struct worker *worker, struct port *port, const struct adjacency *from,
		    struct rte_mbuf *m)
{
	const struct ethernet *ethernet = packet_ethernet(m);
	const struct wire_header *header = packet_network(m);
	unsigned int bytes = m->data_len + port_overhead(port);
	enum drop fault;

	worker->ports[port->index].rx_bytes += bytes;
	if (m->data_len < sizeof(*ethernet) || ethernet->type_be != htobe16(WIRE_ETHERTYPE)) {
		if (port->twin != NULL)
			kernel_twin_output(worker, port, m);
		else
			worker_drop(worker, m, DROP_foreign);
		return false;
	}
	fault = check_frame(worker, port, from, m);
	if (fault != DROP_NONE) {
		worker_drop(worker, m, fault);
	} else if (from == NULL || is_control(header)) {
		worker->links[from != NULL ? from->index : 0].rx_other_bytes += bytes;
		control_input(worker, port, from, m);
	} else if (is_echo(header)) {
		worker->links[from->index].rx_other_bytes += bytes;
		echo_input(worker, port, from, m);
	} else {
		worker->links[from->index].rx_data_bytes += bytes;
		return true;
	}
	return false;
}

/* The number of frames in the train of frames[0]. Counts those after the first as received. */
static __rte_always_inline size_t measure_train(struct worker *worker, const struct port *port,
						const struct adjacency *from,
						struct rte_mbuf **frames, size_t most,
						unsigned int hops_max)
{
	size_t count = 1, bytes = 0;
	struct train train;

	train_begin(&train, packet_ethernet(frames[0]), FRAME_MAX, hops_max);
	while (count < most &&
	       train_takes(&train, packet_ethernet(frames[count]), frames[count]->pkt_len))
		bytes += frames[count++]->pkt_len;
	count_data_from(worker, port, from, count - 1, bytes);
	return count;
}

/* Deals with one frame or more, and returns their number. */
static size_t take_some(struct worker *worker, struct port *port, struct rte_mbuf **frames,
			size_t most)
{
	const struct adjacency *from = adjacency_from(port, &packet_ethernet(frames[0])->source);
	const struct wire_header *header = packet_network(frames[0]);
	size_t count = from != NULL ? relay(worker, port, from, frames, most) : 0;

	if (count > 0)
		return count;
	if (!is_data(worker, port, from, frames[0]))
		return 1;
	if (header->hop_pointer + 1 < header->hop_count) {
		relay_or_drop(worker, frames[0]);
		return 1;
	}
	count = header->hop_count <= 4
			? measure_train(worker, port, from, frames, most, 4)
			: measure_train(worker, port, from, frames, most, ROUTE_MAX_HOPS);
	egress(worker, frames, count);
	return count;
}

void mesh_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count)
{
	for (size_t i = 0; i < count && port->udp; i++)
		udp_decapsulate(burst[i]);
	for (size_t i = 0; i < count;)
		i += take_some(worker, port, burst + i, count - i);
}
