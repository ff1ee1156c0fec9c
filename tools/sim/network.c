/* The links and the clock. */
#include "tools/sim/network.h"

#include "common/wire/tunnel.h"
#include "controlplane/core/neighbor/routed.h"
#include "tools/sim/event_queue.h"

#include <stdlib.h>

/* Frames that would wait longer than this for a link are dropped, as a full queue would. */
#define QUEUE_MAX_US SEC

enum event_kind {
	TICK,
	WAKE,
	ARRIVAL,
};

struct prefix network_prefix(int target)
{
	uint8_t address[4] = {198, 18, (target + 1) >> 8, target + 1};

	return prefix_make(4, address, target == DEMAND_TO_GATEWAY ? 0 : 32);
}

static void lay_links(struct network *network)
{
	const struct topology *topology = network->topology;

	for (unsigned int i = 0; i < topology->link_count; i++) {
		const struct topology_link *link = &topology->links[i];
		struct sim_port *ends[2];

		for (int side = 0; side < 2; side++) {
			struct sim_node *node = &network->nodes[link->ends[side]];

			ends[side] = &node->ports[node->port_count++];
			*ends[side] = (struct sim_port){
				.node = node,
				.number = node->port_count,
				.channel = link->channel,
				.rate_bps = link->rate_bps[side],
				.delay_us = link->delay_us,
				.backup = link->backup && side == 0,
				.cut = link->down,
			};
		}
		ends[0]->peer = ends[1];
		ends[1]->peer = network->links[i] = ends[0];
	}
}

struct network *network_create(const struct topology *topology, const struct policy_config *policy,
			       uint64_t seed)
{
	struct network *network = xcalloc(1, sizeof(*network));
	unsigned int *degrees = xcalloc(topology->node_count, sizeof(*degrees));

	*network = (struct network){
		.topology = topology,
		.policy = policy,
		.random = mix64(seed),
		.nodes = xcalloc(topology->node_count, sizeof(struct sim_node)),
		.links = xcalloc(topology->link_count, sizeof(struct sim_port *)),
		.events = xcalloc(1, sizeof(struct event_queue)),
	};
	for (unsigned int i = 0; i < 2 * topology->link_count; i++)
		degrees[topology->links[i / 2].ends[i % 2]]++;
	for (unsigned int i = 0; i < topology->node_count; i++) {
		network->nodes[i] = (struct sim_node){
			.network = network,
			.id = i + 1,
			.wake_us = NEVER,
			.ports = xcalloc(degrees[i], sizeof(struct sim_port)),
			.sets = TABLE_OF(struct sim_set, key, PATHSETS_MAX),
			.prefixes = TABLE_OF(struct msg_prefix, prefix, PREFIXES_MAX),
			.misses = TABLE_OF(struct sim_set, key, PATHSETS_MAX),
		};
		event_queue_add(
			network->events,
			(struct sim_event){.time_us = (int64_t)(LOAD_MEASURE_US *
								random_unit(&network->random)),
					   .kind = TICK,
					   .subject = &network->nodes[i]});
	}
	free(degrees);
	lay_links(network);
	return network;
}

void network_destroy(struct network *network)
{
	struct sim_event next;

	while (event_queue_take(network->events, INT64_MAX, &next))
		free(next.data);
	for (unsigned int i = 0; i < network->topology->node_count; i++)
		node_power_off(&network->nodes[i]);
	for (unsigned int i = 0; i < network->topology->node_count; i++)
		free(network->nodes[i].ports);
	free(network->events->heap);
	free(network->events);
	free(network->nodes);
	free(network->links);
	free(network);
}

void port_meter(struct sim_port *port, size_t bytes)
{
	port->metered_bytes += bytes + UDP_IPV6_OVERHEAD + TUNNEL_OVERHEAD;
}

bool port_carries(const struct sim_port *port)
{
	return !port->cut && port->node->running && port->peer->node->running;
}

bool port_delivers(const struct sim_port *port)
{
	if (!port_carries(port))
		return false;
	return port->loss == 0 || random_unit(&port->node->network->random) >= port->loss;
}

void network_input(struct sim_node *node, const struct msg *msg)
{
	if (node->core != NULL)
		core_input(node->core, node->network->now_us, msg);
}

void network_wake_at(struct sim_node *node, int64_t time_us)
{
	if (time_us >= node->wake_us)
		return;
	node->wake_us = MAX(time_us, node->network->now_us);
	event_queue_add(
		node->network->events,
		(struct sim_event){.time_us = node->wake_us, .kind = WAKE, .subject = node});
}

void network_send(struct sim_port *port, const struct msg_frame *frame)
{
	struct network *network = port->node->network;
	size_t size = offsetof(struct msg_frame, data) + frame->length;
	struct msg_frame *copy;

	if (port->idle_us > network->now_us + QUEUE_MAX_US)
		return;
	port->control_bytes += frame->length;
	port->survey_bytes += routed_type(frame) == PAYLOAD_SURVEY ? frame->length : 0;
	port_meter(port, frame->length - sizeof(struct ethernet));
	port->idle_us = MAX(port->idle_us, network->now_us) +
			(int64_t)(8.0 * frame->length * SEC / port->rate_bps);
	if (!port_delivers(port))
		return;
	copy = memcpy(xrealloc(NULL, size), frame, size);
	event_queue_add(network->events,
			(struct sim_event){.time_us = port->idle_us + port->delay_us +
						      (int64_t)((double)port->jitter_us *
								random_unit(&network->random)),
					   .kind = ARRIVAL,
					   .subject = port->peer,
					   .data = copy});
}

/* As the data plane would, whether or not the control plane runs. False if the frame ends here. */
static bool relay(struct sim_node *node, struct msg_frame *frame)
{
	struct wire_header *header = (void *)(frame->data + sizeof(struct ethernet));

	if (header->hop_pointer + 1 >= header->hop_count)
		return false;
	header->hop_pointer++;
	for (struct sim_port *port = node->ports; port < node->ports + node->port_count; port++) {
		if (port->has_neighbor &&
		    hop_matches(hop_from_wire(header->hops[header->hop_pointer]),
				link_monitor_hop(&port->link))) {
			network_send(port, frame);
			break;
		}
	}
	return true;
}

static void arrive(struct sim_port *port, void *data)
{
	struct msg msg;
	uint16_t length;

	memcpy(&length, (char *)data + offsetof(struct msg_frame, length), sizeof(length));
	memcpy(&msg.frame, data, offsetof(struct msg_frame, data) + length);
	free(data);
	msg.frame.port = port->number;
	if (routed_type(&msg.frame) == PAYLOAD_SURVEY)
		port->counters.rx_data_bytes += length;
	else
		port->counters.rx_other_bytes += length;
	if (relay(port->node, &msg.frame))
		return;
	network_input(port->node, msg_finish(&msg, MSG_FRAME));
	node_wake(port->node);
}

void network_run(struct network *network, int64_t until_us)
{
	struct sim_event next;

	while (event_queue_take(network->events, until_us, &next)) {
		struct sim_node *node = next.subject;

		network->now_us = next.time_us;
		if (next.kind == ARRIVAL) {
			arrive(next.subject, next.data);
		} else if (next.kind == TICK) {
			node_tick(node);
			next.time_us += LOAD_MEASURE_US;
			event_queue_add(network->events, next);
		} else if (next.time_us == node->wake_us) {
			node->wake_us = NEVER;
			node_wake(node);
		}
	}
	network->now_us = until_us;
}
