#include "dataplane/commands.h"

#include "common/base/service.h"
#include "dataplane/base/control.h"
#include "dataplane/base/rcu.h"
#include "dataplane/base/stages.h"
#include "dataplane/bond/receivers.h"
#include "dataplane/bond/status.h"
#include "dataplane/crypto/peers.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/rules.h"
#include "dataplane/kernel/routes.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/link_test.h"
#include "dataplane/link/links.h"
#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/pathset.h"
#include "dataplane/mesh/split.h"
#include "dataplane/reload.h"
#include "dataplane/slow.h"
#include "dataplane/subscriber/usage.h"

/* Commands carried out between two looks at the links. */
#define COMMANDS_PER_TURN 256

static int64_t withdrawn_us = NEVER;
static bool is_stopping, awaits_workers;
static uint32_t query_to_answer;

void commands_send_stopping(void)
{
	struct msg msg;

	is_stopping = true;
	withdrawn_us = NEVER;
	control_send_state(msg_finish(&msg, MSG_STOPPING));
}

int64_t commands_withdrawn_us(void)
{
	return control_is_attached() ? withdrawn_us : LONG_AGO;
}

static void send_ports(void)
{
	struct msg msg;

	for (const struct port *port = ports; port < ports + port_count; port++) {
		msg.port = (struct msg_port){
			.number = port->index + 1,
			.is_mesh = port->config->role == ROLE_MESH,
			.up = port->state.up,
			.backup = port->config->backup,
			.mac = port->state.mac,
			.channel = port->config->channel,
			.ifindex = port->state.ifindex,
			.rate_bps = port->rate_bps,
		};
		snprintf(msg.port.name, sizeof(msg.port.name), "%s", port->config->name);
		snprintf(msg.port.fault, sizeof(msg.port.fault), "%s", port->state.fault.text);
		control_send_state(msg_finish(&msg, MSG_PORT));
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
	control_send(msg_finish(&msg, MSG_BROKEN));
}

void commands_forward(const struct event *event)
{
	struct msg msg;

	if (!control_is_attached()) {
		if (event->kind == EVENT_CONTROL)
			main_drop(DROP_no_control_plane);
	} else if (event->kind == EVENT_MISS) {
		msg.miss = event->miss;
		control_send(msg_finish(&msg, MSG_MISS));
	} else if (event->kind == EVENT_BROKEN) {
		forward_broken(packet_network(event->m));
	} else {
		msg.frame.port = event->port + 1;
		msg.frame.length = MIN(event->m->data_len, FRAME_MAX);
		memcpy(msg.frame.data, packet_ethernet(event->m), msg.frame.length);
		control_send(
			msg_finish(&msg, event->kind == EVENT_CONTROL ? MSG_FRAME : MSG_CAPTURED));
	}
}

static struct port *port_numbered(unsigned int number)
{
	return number >= 1 && number <= port_count ? &ports[number - 1] : NULL;
}

/* The longest frame that reaches this neighbour, or else all on the port. */
static unsigned int frame_max_to(const struct port *port, const struct link *to)
{
	unsigned int frame_max = port->state.mtu + sizeof(struct ethernet);
	const struct link *link;

	if (to != NULL)
		return to->frame_max;
	PORT_LINKS_FOREACH(link, port)
		frame_max = MIN(frame_max, link->frame_max);
	return frame_max;
}

static void send_frame(const struct msg_frame *frame)
{
	struct port *port = port_numbered(frame->port);
	struct rte_mbuf *m, *pieces[PIECES_MAX];
	unsigned int frame_max, count;
	const struct link *to;

	if (port == NULL || !port->is_mesh || frame->length < sizeof(struct ethernet) ||
	    wire_check_size((const void *)(frame->data + sizeof(struct ethernet)),
			    frame->length - sizeof(struct ethernet)) != DROP_NONE) {
		main_drop(DROP_truncated);
		return;
	}
	m = rte_pktmbuf_alloc(packet_pool);
	if (m == NULL) {
		main_drop(DROP_no_buffer);
		return;
	}
	memcpy(packet_ethernet(m), frame->data, frame->length);
	packet_set_length(m, frame->length);
	to = link_from(port, &packet_ethernet(m)->destination);
	packet_tag(m, CLASS_CONTROL, to != NULL ? to->index : 0);
	frame_max = frame_max_to(port, to);
	pieces[0] = m;
	count = frame->length <= frame_max ? 1 : split_frame(m, frame_max, pieces);
	for (unsigned int i = 0; i < count; i++)
		output_from_main(port, pieces[i]);
}

static void apply_settings(const struct msg_port_settings *settings)
{
	struct port *port = port_numbered(settings->number);

	if (port == NULL)
		return;
	STORE(port->capturing, settings->capturing);
	if (!port->is_mesh)
		return;
	if (port->drain.whole != settings->drain.whole)
		STORE(port->leaving, settings->drain.whole);
	port->drain = settings->drain;
	port->rate_bps = settings->rate_bps;
}

static struct port_counters count_port(const struct port *port)
{
	struct port_counters counters = port_counters(port);

	counters.flows = flow_count_window(port);
	counters.queue_packets = shaper_backlog(port);
	return counters;
}

/* It runs a grace period after the query came, so the flows have been counted. */
static void answer_query(void *context __rte_unused)
{
	const int64_t now_us = clock_now_us();
	struct msg msg;

	if (query_to_answer == 0)
		return;
	links_measure(now_us, true);
	pathsets_measure(now_us, true);
	msg.counters.query = query_to_answer;
	query_to_answer = 0;
	msg.counters.stages = stages_total();
	msg.counters.reorder = receivers_counters();
	msg.counters.bond_count = status_list(msg.counters.bonds);
	msg.counters.port_count = port_count;
	for (int reason = 0; reason < DROP_COUNT; reason++)
		msg.counters.drops[reason] = drops_total(reason);
	for (struct port *port = ports; port < ports + port_count; port++) {
		msg.counters.drops[DROP_rx_full] += port->state.rx_missed;
		msg.counters.drops[DROP_tx_error] += port->state.tx_errors;
		msg.counters.ports[port->index] = count_port(port);
	}
	msg.counters.time_us = clock_now_us();
	control_send_state(msg_finish(&msg, MSG_COUNTERS));
}

static void set_neighbor(const struct msg_neighbor *neighbor, int64_t now_us)
{
	struct link *removed = links_set_neighbor(neighbor, now_us);

	if (removed == NULL)
		return;
	pathsets_follow_links();
	links_retire(removed);
}

static void go_on(void *context __rte_unused)
{
	awaits_workers = false;
	events_wake(MAIN_THREAD);
}

/* The routes and sets that follow are meant for the new rules, so they wait for the workers. */
static void set_rules(const struct msg_rules *rules)
{
	awaits_workers = rules_install(rules);
	if (awaits_workers)
		rcu_call(MAIN_THREAD, go_on, NULL);
}

static void carry_out(const struct msg *msg, int64_t now_us)
{
	switch (msg->type) {
	case MSG_FRAME:
		send_frame(&msg->frame);
		break;
	case MSG_NEIGHBOR:
		set_neighbor(&msg->neighbor, now_us);
		break;
	case MSG_PREFIX:
		routes_set_mesh(&msg->prefix);
		break;
	case MSG_CHECKED:
		routes_set_checked(&msg->checked);
		break;
	case MSG_PATHSET:
		pathset_install(&msg->pathset);
		break;
	case MSG_GROUP:
		gateways_set_group(&msg->group, now_us);
		break;
	case MSG_PEER:
		peers_set_floor(&msg->peer);
		break;
	case MSG_SESSION:
		peers_set_session(&msg->session);
		break;
	case MSG_TUNNEL_KEYS:
		slow_set_tunnel_keys(&msg->tunnel_keys);
		break;
	case MSG_RULES:
		set_rules(&msg->rules);
		break;
	case MSG_SUBSCRIBERS:
		usage_take_subscribers(&msg->subscribers);
		break;
	case MSG_ASK_USES:
		usage_report(now_us);
		break;
	case MSG_PORT_SETTINGS:
		apply_settings(&msg->port_settings);
		break;
	case MSG_LINK_KEY:
		links_set_key(&msg->link_key);
		break;
	case MSG_LINK_HEARD:
		links_heard(msg->hop);
		break;
	case MSG_LINK_TEST:
		link_test_start(msg->hop, now_us);
		break;
	case MSG_LINK_RATE:
		links_set_rate(&msg->link_rate);
		break;
	case MSG_LINK_FRAMES:
		links_count_frames(&msg->link_frames);
		break;
	case MSG_STOPPING:
		withdrawn_us = now_us;
		break;
	case MSG_TIME_STAGES:
		stages_request(now_us);
		break;
	case MSG_RELOAD:
		slow_reload(msg->digest);
		break;
	case MSG_QUERY:
		slow_ask(msg->query);
		break;
	default:
		break;
	}
}

/* A control plane adopts what is installed, so that its start costs no packet. */
static void send_installed_state(void)
{
	struct msg msg;

	send_ports();
	links_dump();
	routes_dump();
	peers_dump();
	pathsets_dump();
	control_send_state(msg_finish(&msg, MSG_SYNCED));
	if (is_stopping)
		commands_send_stopping();
}

static void take_slow_news(int64_t now_us)
{
	const struct slow_news news = slow_take_news(now_us);

	if (news.ports_changed)
		send_ports();
	if (news.query == 0)
		return;
	query_to_answer = news.query;
	flow_count_run(now_us, true);
	rcu_call(MAIN_THREAD, answer_query, NULL);
}

bool commands_run(int64_t now_us, bool readable)
{
	enum control_change change;
	struct msg replaced;

	take_slow_news(now_us);
	if (reload_run(now_us))
		control_send_state(msg_finish(&replaced, MSG_PORTS_REPLACED));
	change = control_poll(readable);
	if (change != CONTROL_UNCHANGED)
		query_to_answer = 0;
	if (change == CONTROL_ATTACHED)
		send_installed_state();
	if (change == CONTROL_DETACHED) {
		pathsets_forget_unreachable();
		for (struct port *port = ports; port < ports + port_count; port++)
			STORE(port->capturing, false);
	}
	for (int i = 0; i < COMMANDS_PER_TURN; i++) {
		const struct msg *msg = awaits_workers ? NULL : control_receive();

		if (msg == NULL)
			return false;
		carry_out(msg, now_us);
	}
	return true;
}
