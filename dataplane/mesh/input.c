#include "dataplane/mesh/input.h"

#include "dataplane/base/events.h"
#include "dataplane/link/echo_input.h"
#include "dataplane/link/traffic.h"
#include "dataplane/mesh/payload.h"
#include "dataplane/mesh/relay.h"
#include "dataplane/mesh/route_cache.h"
#include "dataplane/port/tap.h"
#include "dataplane/port/udp.h"

/* Frames, for each neighbour, and for all strangers on a port together. */
static const struct rate_limit control_limit = {.per_second = CONTROL_FRAMES_A_SECOND,
						.burst = 1024};
static const struct rate_limit stranger_limit = {.per_second = 500, .burst = 256};

static struct {
	struct budget neighbors[NEIGHBORS_MAX + 1], strangers[PORTS_MAX];
} __rte_cache_aligned control_budgets[WORKERS_MAX];

static bool control_is_allowed(const struct worker *worker, const struct port *port,
			       const struct link *from)
{
	if (from == NULL)
		return budget_take(&control_budgets[worker->index].strangers[port->index],
				   worker->now_us, 1, stranger_limit);
	return budget_take(&control_budgets[worker->index].neighbors[from->index], worker->now_us,
			   1, control_limit);
}

static void control_input(struct worker *worker, const struct port *port, const struct link *from,
			  struct rte_mbuf *m)
{
	if (control_is_allowed(worker, port, from))
		events_post(worker,
			    (struct event){.kind = EVENT_CONTROL, .port = port->index, .m = m});
	else
		worker_drop(worker, m, DROP_control_rate);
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
			     const struct link *from, const struct rte_mbuf *m)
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
static bool is_data(struct worker *worker, struct port *port, const struct link *from,
		    struct rte_mbuf *m)
{
	const struct ethernet *ethernet = packet_ethernet(m);
	const struct wire_header *header = packet_network(m);
	unsigned int bytes = m->data_len + port_overhead(port);
	enum drop fault;

	port_count_received(worker, port, bytes);
	if (m->data_len < sizeof(*ethernet) || ethernet->type_be != htobe16(WIRE_ETHERTYPE)) {
		if (port->twin != NULL)
			tap_write(worker, port->twin, m);
		else
			worker_drop(worker, m, DROP_foreign);
		return false;
	}
	fault = check_frame(worker, port, from, m);
	if (fault != DROP_NONE) {
		worker_drop(worker, m, fault);
	} else if (from == NULL || is_control(header)) {
		COUNT(traffic_of(worker, from != NULL ? from->index : 0)->rx_other_bytes, bytes);
		control_input(worker, port, from, m);
	} else if (is_echo(header)) {
		echo_input(worker, port, from, m);
	} else {
		COUNT(traffic_of(worker, from->index)->rx_data_bytes, bytes);
		return true;
	}
	return false;
}

/* How many frames in a row share the route of frames[0]. Counts those after the first as received.
 */
static __rte_always_inline size_t count_same_route(struct worker *worker, const struct port *port,
						   const struct link *from,
						   struct rte_mbuf **frames, size_t most,
						   unsigned int hops_max)
{
	size_t count = 1, bytes = 0;
	struct route_cache cache;

	route_cache_fill(&cache, packet_ethernet(frames[0]), FRAME_MAX, hops_max);
	while (count < most &&
	       route_cache_hit(&cache, packet_ethernet(frames[count]), frames[count]->pkt_len))
		bytes += frames[count++]->pkt_len;
	traffic_count_data(worker, port, from->index, count - 1, bytes);
	return count;
}

/* Deals with one frame or more, and returns their number. */
static size_t take_some(struct worker *worker, struct port *port, struct rte_mbuf **frames,
			size_t most)
{
	const struct wire_header *header = packet_network(frames[0]);
	const bool has_hops_left = header->hop_pointer + 1 < header->hop_count;
	size_t count = has_hops_left ? relay(worker, port, frames, most) : 0;
	const struct link *from;

	if (count > 0)
		return count;
	from = link_from(port, &packet_ethernet(frames[0])->source);
	if (!is_data(worker, port, from, frames[0]))
		return 1;
	if (has_hops_left) {
		relay_one(worker, frames[0]);
		return 1;
	}
	count = header->hop_count <= 4
			? count_same_route(worker, port, from, frames, most, 4)
			: count_same_route(worker, port, from, frames, most, ROUTE_MAX_HOPS);
	payload_deliver(worker, frames, count);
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
