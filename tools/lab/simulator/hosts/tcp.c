/*
 * The handshake, and the translation between the wire's bytes and the segments that both ends
 * count. If the path's MTU falls, segments keep their numbers and carry less.
 */
#include "tools/lab/simulator/hosts/tcp.h"

#include "tools/lab/simulator/hosts/tcp_receiver.h"
#include "tools/lab/simulator/hosts/tcp_sender.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

static const int64_t ack_delay_us = 40 * MSEC;

struct connection {
	struct flow flow;
	struct congestion *(*create_congestion)(int64_t round_trip_us);
	uint64_t bytes;
	int64_t opened_us;
	bool stopped;
	struct sim_timer stop, ack_timer;

	struct opening {
		struct sim_timer retry;
		struct connection *connection;
		int64_t sent_us; /* its last SYN */
		unsigned int tries;
	} openings[2];

	unsigned int segment_bytes; /* fixed once the sender has begun */
	uint32_t count;
	struct tcp_sender *sender;
	struct tcp_receiver receiver;
	uint32_t last_serial; /* that the receiver has had */
};

static void send_syn(struct sim_timer *timer)
{
	struct opening *opening = CONTAINER_OF(timer, struct opening, retry);
	struct flow *flow = &opening->connection->flow;
	const enum flow_side side = opening - opening->connection->openings;

	opening->sent_us = sim_now_us;
	sim_timer_set(timer, sim_now_us + (SEC << MIN(opening->tries, 6)));
	opening->tries++;
	flow_send(flow, side,
		  (struct segment){.flags = side == flow->client ? TH_SYN : TH_SYN | TH_ACK,
				   .sequence = UINT32_MAX,
				   .mss = flow_payload_max(flow) + TCPOLEN_TSTAMP_APPA});
}

static uint32_t send_data(void *context, uint32_t number)
{
	struct connection *connection = context;
	const unsigned int size = connection->segment_bytes;

	return flow_send(
		&connection->flow, SIDE_SENDER,
		(struct segment){.payload_bytes = MIN(size, flow_payload_max(&connection->flow)),
				 .flags = TH_ACK,
				 .sequence = number * size});
}

static void send_ack(struct sim_timer *timer)
{
	struct connection *connection = CONTAINER_OF(timer, struct connection, ack_timer);
	struct segment ack = {.flags = TH_ACK, .echoed_serial = connection->last_serial};

	sim_timer_set(timer, NEVER);
	tcp_receiver_acknowledge(&connection->receiver, &ack);
	ack.acknowledged *= connection->segment_bytes;
	for (struct sack_block *block = ack.sacks; block < ack.sacks + ack.sack_count; block++) {
		block->first *= connection->segment_bytes;
		block->end *= connection->segment_bytes;
	}
	flow_send(&connection->flow, SIDE_RECEIVER, ack);
}

/* Sequence numbers wrap, so one is read as the nearest to the receiver's. */
static uint32_t number_of(const struct connection *connection, uint32_t sequence)
{
	const uint32_t next = connection->receiver.next, size = connection->segment_bytes;

	return next + (int32_t)(sequence - next * size) / (int32_t)size;
}

static void take_ack(struct connection *connection, struct segment ack)
{
	ack.acknowledged = number_of(connection, ack.acknowledged);
	for (struct sack_block *block = ack.sacks; block < ack.sacks + ack.sack_count; block++)
		*block = (struct sack_block){number_of(connection, block->first),
					     number_of(connection, block->end)};
	tcp_sender_take_ack(connection->sender, &ack);
	if (ack.acknowledged == connection->count)
		tcp_sender_stop(connection->sender);
}

static void take_data(struct connection *connection, const struct segment *data)
{
	struct tcp_receiver *receiver = &connection->receiver;
	const uint32_t before = receiver->next;
	const bool is_urgent = tcp_receiver_take(receiver, number_of(connection, data->sequence));

	connection->last_serial = data->serial;
	if (receiver->next > before)
		meter_add_bytes(connection->flow.meter,
				(receiver->next - before) * data->payload_bytes);
	if (receiver->next > before && receiver->next == connection->count)
		meter_add_received(connection->flow.meter, connection->opened_us);
	if (is_urgent)
		send_ack(&connection->ack_timer);
	else
		sim_timer_set(&connection->ack_timer, sim_now_us + ack_delay_us);
}

static void begin_sending(struct connection *connection)
{
	const int64_t round_trip_us =
		MAX(sim_now_us - connection->openings[SIDE_SENDER].sent_us, 1);

	connection->segment_bytes = flow_payload_max(&connection->flow);
	connection->count = connection->bytes > 0
				    ? howmany(connection->bytes, connection->segment_bytes)
				    : UINT32_MAX;
	connection->sender =
		tcp_sender_create(connection->create_congestion(round_trip_us), round_trip_us,
				  connection->count, send_data, connection);
}

static void receive(struct flow *flow, enum flow_side at, const struct segment *segment)
{
	struct connection *connection = (struct connection *)flow;
	struct sim_timer *retry = &connection->openings[at].retry;
	const bool is_syn = segment->flags & TH_SYN;

	if (connection->stopped)
		return;
	if (is_syn && at == SIDE_SENDER)
		flow->path_mtu -=
			flow_payload_max(flow) -
			MIN(flow_payload_max(flow), segment->mss - TCPOLEN_TSTAMP_APPA + 0U);
	if (!(segment->flags & TH_ACK)) {
		if (connection->sender == NULL)
			send_syn(retry);
		return;
	}
	sim_timer_set(retry, NEVER);
	if (at == SIDE_RECEIVER && is_syn)
		send_ack(&connection->ack_timer);
	else if (at == SIDE_RECEIVER)
		take_data(connection, segment);
	else if (connection->sender == NULL)
		begin_sending(connection);
	else if (!is_syn)
		take_ack(connection, *segment);
}

static void stop(struct sim_timer *timer)
{
	struct connection *connection = CONTAINER_OF(timer, struct connection, stop);

	connection->stopped = true;
	sim_timer_set(&connection->ack_timer, NEVER);
	for (int side = 0; side < 2; side++)
		sim_timer_set(&connection->openings[side].retry, NEVER);
	if (connection->sender != NULL)
		tcp_sender_stop(connection->sender);
}

void tcp_connect(const struct flow *flow, struct congestion *(*create_congestion)(int64_t),
		 uint64_t bytes, int64_t stop_us)
{
	struct connection *connection = xcalloc(1, sizeof(*connection));
	const struct opening opening = {{send_syn}, connection};

	*connection = (struct connection){*flow,
					  create_congestion,
					  bytes,
					  sim_now_us,
					  .stop = {stop},
					  .ack_timer = {send_ack},
					  .openings = {opening, opening}};
	connection->flow.protocol = IPPROTO_TCP;
	connection->flow.receive = receive;
	flow_open(&connection->flow);
	meter_add_sent(flow->meter);
	sim_timer_set(&connection->stop, stop_us);
	send_syn(&connection->openings[connection->flow.client].retry);
}
