#include "dataplane/mesh/input.h"

#include "dataplane/base/events.h"
#include "dataplane/link/echo_input.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_input.h"
#include "dataplane/mesh/join.h"
#include "dataplane/mesh/payload.h"
#include "dataplane/mesh/relay.h"
#include "dataplane/mesh/route_cache.h"
#include "dataplane/mesh/split.h"
#include "dataplane/port/tap_io.h"
#include "dataplane/port/udp.h"

static bool control_is_allowed(const struct worker *worker, const struct port *port,
			       const struct link *from)
{
	/* All who are no neighbours share a budget on each port. */
	static const struct rate_limit limit = {.per_second = 500, .burst = 256};
	static struct {
		struct budget ports[PORTS_MAX];
	} __rte_cache_aligned strangers[WORKERS_MAX];

	if (from != NULL)
		return link_allows(worker, from->index, BUDGET_CONTROL);
	return budget_take(&strangers[worker->index].ports[port->index], worker->now_us, 1, limit);
}

static bool is_control(const struct wire_header *header)
{
	return header->hop_count == 0 &&
	       (header->payload_type == PAYLOAD_CONTROL || header->payload_type == PAYLOAD_PIECE);
}

static void control_input(struct worker *worker, const struct port *port, const struct link *from,
			  struct rte_mbuf *m)
{
	if (!control_is_allowed(worker, port, from)) {
		worker_drop(worker, m, DROP_control_rate);
		return;
	}
	m = join(worker, m);
	if (m == NULL)
		return;
	if (is_control(packet_network(m)))
		events_post(worker,
			    (struct event){.kind = EVENT_CONTROL, .port = port->index, .m = m});
	else
		worker_drop(worker, m, DROP_bad_route);
}

static bool is_echo(const struct wire_header *header)
{
	return header->payload_type == PAYLOAD_ECHO && header->hop_count == 2 &&
	       header->hops[1].node_be == header->source_be;
}

/* Whether it is a whole frame of ours, for this port, from someone who may send it. */
static enum drop check_frame(const struct port *port, const struct link *from,
			     const struct rte_mbuf *m)
{
	const struct ethernet *ethernet = packet_ethernet(m);
	const struct wire_header *header = packet_network(m);
	enum drop fault = wire_check_size(header, m->data_len - sizeof(*ethernet));

	if (fault != DROP_NONE)
		return fault;
	if (m->pkt_len > packet_frame_max)
		return DROP_too_big;
	if (!mac_equal(&ethernet->destination, &port->mac) &&
	    !(is_control(header) && mac_is_group(&ethernet->destination)))
		return DROP_foreign;
	return from != NULL || is_control(header) ? DROP_NONE : DROP_unknown_neighbor;
}

static __rte_always_inline bool has_hops_left(const struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);

	return header->hop_pointer + 1 < header->hop_count;
}

/* Whether the frame is sound data. Anything else is dealt with here. */
static __rte_always_inline bool is_data(struct worker *worker, struct port *port, struct link *from,
					struct rte_mbuf *m, bool repairing)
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
	fault = check_frame(port, from, m);
	if (fault == DROP_NONE && is_control(header)) {
		COUNT(link_worker(worker, from != NULL ? from->index : 0)->rx_other_bytes, bytes);
		control_input(worker, port, from, m);
	} else if (fault == DROP_NONE && repairing && repair_takes(from, header)) {
		/* Echoes report what has arrived, so a frame counts even while it is held. */
		if (is_repair_message(header))
			COUNT(link_worker(worker, from->index)->rx_other_bytes, bytes);
		else
			COUNT(link_worker(worker, from->index)->rx_data_bytes, bytes);
		repair_input(worker, from, m);
	} else if (fault != DROP_NONE ||
		   (fault = wire_check_route(header, worker->self_be)) != DROP_NONE) {
		worker_drop(worker, m, fault);
	} else if (is_echo(header)) {
		echo_input(worker, from, m);
	} else {
		COUNT(link_worker(worker, from->index)->rx_data_bytes, bytes);
		return true;
	}
	return false;
}

static void take_data(struct worker *worker, const struct link *from, struct rte_mbuf *m)
{
	packet_tag(m, CLASS_DATA, from->index);
	if (has_hops_left(m))
		relay_one(worker, m);
	else
		payload_deliver(worker, &m, 1);
}

/* Its route is checked only now, since a frame that was dropped before would be asked for again. */
static void take_repaired(struct worker *worker, const struct link *from, struct rte_mbuf *m)
{
	const enum drop fault = wire_check_route(packet_network(m), worker->self_be);

	if (fault != DROP_NONE)
		worker_drop(worker, m, fault);
	else
		take_data(worker, from, m);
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

	route_cache_fill(&cache, packet_ethernet(frames[0]), packet_frame_max, hops_max);
	while (count < most &&
	       route_cache_hit(&cache, packet_ethernet(frames[count]), frames[count]->pkt_len))
		bytes += frames[count++]->pkt_len;
	link_count_data(worker, port, from->index, count - 1, bytes);
	return count;
}

/* Deals with one frame or more, and returns their number. */
static size_t take_some(struct worker *worker, struct port *port, struct rte_mbuf **frames,
			size_t most)
{
	const struct wire_header *header = packet_network(frames[0]);
	const bool passes_through = has_hops_left(frames[0]);
	size_t count = passes_through ? relay(worker, port, frames, most) : 0;
	struct link *from;

	if (count > 0)
		return count;
	from = link_from(port, &packet_ethernet(frames[0])->source);
	if (!is_data(worker, port, from, frames[0], false))
		return 1;
	if (passes_through) {
		relay_one(worker, frames[0]);
		return 1;
	}
	packet_tag(frames[0], CLASS_DATA, from->index);
	count = header->hop_count <= 4
			? count_same_route(worker, port, from, frames, most, 4)
			: count_same_route(worker, port, from, frames, most, ROUTE_MAX_HOPS);
	payload_deliver(worker, frames, count);
	return count;
}

/* Any of them may have to wait for its turn, so none takes the short loops. */
static __rte_noinline void take_singly(struct worker *worker, struct port *port,
				       struct rte_mbuf **burst, unsigned int count)
{
	for (struct rte_mbuf **m = burst; m < burst + count; m++) {
		struct link *from = link_from(port, &packet_ethernet(*m)->source);

		if (is_data(worker, port, from, *m, true))
			take_data(worker, from, *m);
	}
}

/* Returns how many are left. */
static unsigned int decapsulate(struct worker *worker, struct rte_mbuf **burst, unsigned int count)
{
	unsigned int kept = 0;

	for (size_t i = 0; i < count; i++) {
		if (likely(udp_decapsulate(burst[i])))
			burst[kept++] = burst[i];
		else
			worker_drop(worker, burst[i], DROP_bad_ecn);
	}
	return kept;
}

void mesh_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count)
{
	if (port->udp)
		count = decapsulate(worker, burst, count);
	if (unlikely(repair_is_on(port))) {
		take_singly(worker, port, burst, count);
		return;
	}
	if (unlikely(output_of(worker)->flooded != NULL) && count > 0)
		count = relay_refuse(worker, port, burst, count);
	for (size_t i = 0; i < count;)
		i += take_some(worker, port, burst + i, count - i);
}

static void discard(struct worker *worker __rte_unused, struct rte_mbuf **frames,
		    unsigned int count)
{
	rte_pktmbuf_free_bulk(frames, count);
}

int mesh_input_init(struct error *error)
{
	payload_register_outer(PAYLOAD_FILLER, discard);
	split_init();
	repair_input_init(take_repaired);
	return join_init(error);
}
