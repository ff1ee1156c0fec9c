#include "tools/lab/simulator/hosts/flow.h"

#include <net/ethernet.h>
#include <stdlib.h>

enum {
	SERVER_PORT = 5201,
	FIRST_CLIENT_PORT = 10000,
};

_Static_assert(FLOWS_MAX <= UINT16_MAX - FIRST_CLIENT_PORT, "each flow has a port of its own");

struct delivery_faults delivery_faults;

/* By the client's port. */
static struct flow *flows[UINT16_MAX + 1];

/* A host takes this long to answer. */
static const int64_t host_delay_us = 20;

static struct arrivals {
	struct sim_timer timer;
	struct arrival {
		struct arrival *next;
		struct flow *flow;
		enum flow_side at;
		struct segment segment;
	} * head, *tail;
} arrivals;

void flow_open(struct flow *flow)
{
	do
		flow->client_port = FIRST_CLIENT_PORT +
				    random_next(&sim_random) % (UINT16_MAX - FIRST_CLIENT_PORT);
	while (flows[flow->client_port] != NULL);
	flows[flow->client_port] = flow;
	flow->client = flow->hosts[SIDE_RECEIVER].is_internet ? SIDE_SENDER : SIDE_RECEIVER;
	flow->path_mtu = ETHERMTU;
}

unsigned int flow_payload_max(const struct flow *flow)
{
	return flow->path_mtu - packet_header_bytes(flow->hosts->address.family, flow->protocol);
}

static struct packet_addresses addresses_from(const struct flow *flow, enum flow_side from)
{
	return (struct packet_addresses){flow->hosts[from].address,
					 flow->hosts[!from].address,
					 from == flow->client ? flow->client_port : SERVER_PORT,
					 from == flow->client ? SERVER_PORT : flow->client_port,
					 flow->protocol,
					 flow->dscp};
}

uint32_t flow_send(struct flow *flow, enum flow_side from, struct segment segment)
{
	const struct packet_addresses addresses = addresses_from(flow, from);
	struct flow_direction *direction = &flow->from[from];
	const size_t seen_bytes = direction->sent / NBBY;

	if (direction->sent % NBBY == 0 && powerof2(seen_bytes)) {
		direction->seen = xrealloc(direction->seen, 2 * seen_bytes + 1);
		memset(direction->seen + seen_bytes, 0, seen_bytes + 1);
	}
	segment.serial = direction->sent++;
	machine_send_from_host(flow->hosts[from].machine, packet_write(&addresses, &segment));
	return segment.serial;
}

static void take_arrivals(struct sim_timer *timer)
{
	struct arrival *next = arrivals.head;

	arrivals.head = NULL;
	for (struct arrival *arrival; (arrival = next) != NULL; free(arrival)) {
		next = arrival->next;
		arrival->flow->receive(arrival->flow, arrival->at, &arrival->segment);
	}
}

static void queue_arrival(struct flow *flow, enum flow_side at, const struct segment *segment)
{
	struct arrival *arrival = xrealloc(NULL, sizeof(*arrival));

	*arrival = (struct arrival){NULL, flow, at, *segment};
	if (arrivals.head == NULL) {
		arrivals.timer.fire = take_arrivals;
		sim_timer_set(&arrivals.timer, sim_now_us + host_delay_us);
	}
	*(arrivals.head != NULL ? &arrivals.tail->next : &arrivals.head) = arrival;
	arrivals.tail = arrival;
}

static void take(struct machine *machine, struct flow *flow, enum flow_side from,
		 const struct segment *segment)
{
	struct flow_direction *direction = &flow->from[from];
	struct host *host = &flow->hosts[!from];

	if (host->is_internet && machine->is_gateway)
		host->machine = machine;
	if (segment->serial >= direction->sent) {
		delivery_faults.corrupted++;
	} else if (host->machine != machine) {
		/* A prefix that has been withdrawn follows the default route. */
		delivery_faults.misdelivered += !machine->is_gateway;
	} else if (isset(direction->seen, segment->serial)) {
		delivery_faults.duplicated++;
	} else {
		setbit(direction->seen, segment->serial);
		flow->meter->reordered += segment->serial < direction->highest_seen;
		direction->highest_seen = MAX(direction->highest_seen, segment->serial);
		queue_arrival(flow, !from, segment);
	}
}

void flow_deliver(struct machine *machine, struct frame *frame)
{
	struct packet_addresses addresses = {0};
	struct segment segment;
	const enum packet_kind kind = packet_read(frame, &addresses, &segment);
	const bool from_client = addresses.destination_port == SERVER_PORT;
	struct flow *flow = flows[from_client ? addresses.source_port : addresses.destination_port];

	frame_destroy(frame);
	if (kind == PACKET_CORRUPT || flow == NULL)
		delivery_faults.corrupted++;
	else if (kind == PACKET_TOO_BIG)
		flow->path_mtu = MIN(flow->path_mtu, segment.mss);
	else if (kind == PACKET_SOUND)
		take(machine, flow, from_client ? flow->client : !flow->client, &segment);
}
