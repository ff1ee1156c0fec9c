#include "dataplane/commands.h"

#include "common/base/service.h"
#include "common/ipc/channel.h"
#include "dataplane/ip/rules.h"
#include "dataplane/kernel/routes.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/links.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/pathset.h"
#include "dataplane/stages.h"

#include <sys/socket.h>

/* Commands carried out between two looks at the links. */
#define COMMANDS_PER_TURN 256

static const struct config *node;
static int listener = -1;
static struct channel *channel;
static bool broken;

int control_listen(const struct config *config, struct error *error)
{
	node = config;
	listener = service_listen(config->runtime_dir, CHANNEL_SOCKET, error);
	return listener < 0 ? -1 : 0;
}

void control_close(void)
{
	if (listener >= 0)
		service_unlisten(node->runtime_dir, CHANNEL_SOCKET);
	channel_close(channel);
}

int control_fd(void)
{
	return channel != NULL ? channel_fd(channel) : listener;
}

void control_send(const struct msg *msg)
{
	if (channel != NULL && !channel_send(channel, msg))
		main_drops[msg->type == MSG_CAPTURED ? DROP_capture_full : DROP_control_full]++;
}

void control_send_state(const struct msg *msg)
{
	if (channel != NULL && !broken)
		broken = !channel_send_waiting(channel, msg);
}

void control_flush(void)
{
	if (channel != NULL)
		channel_flush(channel);
}

void control_send_ports(void)
{
	struct msg msg;

	for (const struct port *port = ports; port < ports + port_count; port++) {
		msg.port = (struct msg_port){
			.number = port->index + 1,
			.is_mesh = port->is_mesh,
			.up = port_is_up(port),
			.draining = port->draining,
			.mac = port->mac,
			.channel = port->config->channel,
			.ifindex = port->ifindex,
			.rate_bps = port->rate_bps,
		};
		snprintf(msg.port.name, sizeof(msg.port.name), "%s", port->config->name);
		control_send_state(msg_seal(&msg, MSG_PORT));
	}
}

static void forward_broken(const struct wire_header *header)
{
	unsigned int broken_hop = header->hop_pointer + 1;
	struct msg msg;

	if (broken_hop >= ROUTE_MAX_HOPS)
		return;
	msg.broken.source = be16toh(header->source_be);
	msg.broken.route.count = broken_hop + 1;
	for (unsigned int i = 0; i <= broken_hop; i++)
		msg.broken.route.hops[i] = hop_from_wire(header->hops[i]);
	control_send(msg_seal(&msg, MSG_BROKEN));
}

void control_forward(const struct event *event)
{
	struct msg msg;

	if (channel == NULL) {
		main_drops[DROP_no_control_plane] += event->kind == EVENT_CONTROL;
	} else if (event->kind == EVENT_MISS) {
		msg.miss = event->miss;
		control_send(msg_seal(&msg, MSG_MISS));
	} else if (event->kind == EVENT_BROKEN) {
		forward_broken(packet_network(event->m));
	} else {
		msg.frame.port = event->port + 1;
		msg.frame.length = MIN(event->m->data_len, FRAME_MAX);
		memcpy(msg.frame.data, packet_ethernet(event->m), msg.frame.length);
		control_send(
			msg_seal(&msg, event->kind == EVENT_CONTROL ? MSG_FRAME : MSG_CAPTURED));
	}
}

static struct port *port_numbered(unsigned int number)
{
	return number >= 1 && number <= port_count ? &ports[number - 1] : NULL;
}

static void send_frame(const struct msg_frame *frame)
{
	struct port *port = port_numbered(frame->port);
	const struct adjacency *to;
	struct rte_mbuf *m;

	if (port == NULL || !port->is_mesh || frame->length > port->mtu + sizeof(struct ethernet)) {
		main_drops[DROP_too_big]++;
		return;
	}
	m = rte_pktmbuf_alloc(packet_pool);
	if (m == NULL) {
		main_drops[DROP_no_buffer]++;
		return;
	}
	memcpy(packet_ethernet(m), frame->data, frame->length);
	packet_set_length(m, frame->length);
	to = adjacency_from(port, &packet_ethernet(m)->destination);
	packet_tag(m, CLASS_CONTROL, to != NULL ? to->index : 0);
	output_from_main(port, m);
}

static void apply_settings(const struct msg_port_settings *settings, int64_t now_us)
{
	struct port *port = port_numbered(settings->number);

	if (port == NULL)
		return;
	STORE(port->capturing, settings->capturing);
	if (!port->is_mesh)
		return;
	if (port->draining != settings->draining)
		STORE(port->leaving, settings->draining);
	port->draining = settings->draining;
	port_set_rate(port, settings->rate_bps);
	links_follow_ports(now_us);
}

static struct port_counters count_port(struct port *port)
{
	struct port_counters counters = {
		.up = port_is_up(port),
		.rx_packets = WORKERS_SUM(ports[port->index].rx_packets),
		.rx_bytes = WORKERS_SUM(ports[port->index].rx_bytes),
		.tx_packets = WORKERS_SUM(ports[port->index].tx_packets),
		.tx_bytes = WORKERS_SUM(ports[port->index].tx_bytes),
		.rate_bps = port_rate(port),
		.flows = flow_count_window(port),
		.queue_packets = port->shaper != NULL ? shaper_backlog(port->shaper) : 0,
		.mtu = port->mtu,
	};

	snprintf(counters.driver, sizeof(counters.driver), "%s", port->driver_name);
	return counters;
}

static void answer_query(uint32_t query, int64_t now_us)
{
	struct msg msg;

	flow_count_run(now_us, true);
	links_measure(now_us, true);
	pathsets_measure(now_us, true);
	msg.counters.query = query;
	msg.counters.port_count = port_count;
	for (int reason = 0; reason < DROP_COUNT; reason++)
		msg.counters.drops[reason] = main_drops[reason] + WORKERS_SUM(drops[reason]);
	for (struct port *port = ports; port < ports + port_count; port++)
		msg.counters.drops[DROP_rx_full] +=
			port->rx_missed_before + port->driver->rx_missed(port);
	for (struct port *port = ports; port < ports + port_count; port++)
		msg.counters.ports[port->index] = count_port(port);
	msg.counters.time_us = clock_now_us();
	control_send_state(msg_seal(&msg, MSG_COUNTERS));
}

static void carry_out(const struct msg *msg, int64_t now_us)
{
	switch (msg->type) {
	case MSG_FRAME:
		send_frame(&msg->frame);
		break;
	case MSG_NEIGHBOR:
		links_set_neighbor(&msg->neighbor, now_us);
		break;
	case MSG_PREFIX:
		routes_set_mesh(&msg->prefix.prefix, msg->prefix.target);
		break;
	case MSG_PATHSET:
		pathset_install(&msg->pathset);
		break;
	case MSG_RULES:
		rules_install(&msg->rules);
		break;
	case MSG_PORT_SETTINGS:
		apply_settings(&msg->port_settings, now_us);
		break;
	case MSG_LINK_RATE:
		links_set_rate(&msg->link_rate);
		break;
	case MSG_LINK_FRAMES:
		links_count_frames(&msg->link_frames);
		break;
	case MSG_QUERY:
		answer_query(msg->query, now_us);
		break;
	default:
		break;
	}
}

static void attach(void)
{
	static struct error said;
	int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct error error;
	struct msg msg;

	if (socket < 0)
		return;
	channel =
		channel_offer(socket, (struct channel_greeting){CHANNEL_VERSION, node->id}, &error);
	if (channel == NULL) {
		if (strcmp(error.text, said.text) != 0)
			log_line("%s", error.text);
		said = error;
		return;
	}
	control_send_ports();
	links_dump();
	routes_dump();
	pathsets_dump();
	control_send_state(msg_seal(&msg, MSG_SYNCED));
}

static void detach(void)
{
	channel_close(channel);
	channel = NULL;
	broken = false;
	for (struct port *port = ports; port < ports + port_count; port++)
		STORE(port->capturing, false);
}

bool control_run(int64_t now_us, bool readable)
{
	const struct msg *msg;

	if (channel == NULL) {
		if (readable)
			attach();
		return false;
	}
	if (broken || (readable && !channel_poll(channel))) {
		detach();
		return false;
	}
	for (int i = 0; i < COMMANDS_PER_TURN; i++) {
		msg = channel_receive(channel);
		if (msg == NULL)
			return false;
		carry_out(msg, now_us);
	}
	return true;
}
