#include "dataplane/link/links.h"

#include "common/link/echo.h"
#include "common/link/load.h"
#include "dataplane/base/control.h"
#include "dataplane/link/echo_input.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"
#include "dataplane/link/traffic.h"

#include <sys/random.h>

#define IDLE_REPORT_US SEC
#define MEASURE_MIN_US (50 * MSEC)

struct link {
	struct adjacency *adjacency;
	bool is_static;
	double radio_rate_bps;
	struct echo_session echo;

	uint64_t seen_data_bytes, seen_rx_bytes;       /* at the last look */
	uint64_t measured_tx_bytes, measured_rx_bytes; /* at the last measurement */
	float tx_bps, rx_bps;
	int64_t reported_us;
};

struct port_load {
	float utilisation;
	float drops;
	uint64_t enqueued, dropped;
};

static const struct config *node;
static struct link *links[NEIGHBORS_MAX + 1];
static unsigned int links_end; /* above the highest index ever used */
static struct port_load loads[PORTS_MAX];
static int64_t measured_us, last_traffic_us = LONG_AGO;

static struct link *next_link(unsigned int *index)
{
	while (++*index < links_end)
		if (links[*index] != NULL)
			return links[*index];
	return NULL;
}

#define LINKS_FOREACH(link) for (unsigned int at = 0; ((link) = next_link(&at)) != NULL;)

static struct port *port_of(const struct link *link)
{
	return &ports[link->adjacency->port];
}

static struct link *find(struct hop hop)
{
	const struct adjacency *adjacency =
		hop.tx_port != PORT_ANY ? adjacency_search(hop_to_wire(hop)) : NULL;

	return adjacency != NULL ? links[adjacency->index] : NULL;
}

static void report(struct link *link)
{
	const struct port *port = port_of(link);
	const struct port_load *load = &loads[port->index];
	const struct shaper_stats queue = shaper_stats(port);
	struct msg msg;
	struct hop_record *record = &msg.link.record;

	msg.link = echo_report(&link->echo);
	msg.link.tx_bps = link->tx_bps;
	msg.link.rx_bps = link->rx_bps;
	msg.link.tx_fill = (float)queue.backlog / (float)queue.limit;
	msg.link.rx_fill = port_rx_fill(port, measured_us);
	record->utilisation = load->utilisation;
	record->drops = load->drops;
	record->delay_us += queue.backlog > 0 ? queue.delay_us : 0;
	record->flows = flow_count_recent(port);
	record->queue_packets = MIN(queue.backlog, UINT16_MAX);
	record->channel = port->config->channel;
	record->state = link->adjacency->state;
	link->reported_us = measured_us;
	control_send(msg_seal(&msg, MSG_LINK));
}

static void follow_port(struct link *link, int64_t now_us)
{
	const struct port *port = port_of(link);
	struct capacity *capacity = &link->echo.capacity;
	double ceiling_bps = (double)port_rate(port);

	if (link->radio_rate_bps > 0)
		ceiling_bps = shaper_is_on(port) ? MIN(ceiling_bps, link->radio_rate_bps)
						 : link->radio_rate_bps;
	capacity_set_ceiling(capacity, ceiling_bps);
	link->adjacency->us_per_byte = shaper_us_per_byte(capacity->shaping_bps);
	adjacency_follow_port(link->adjacency);
	if (port->mtu != link->echo.mtu.ceiling)
		mtu_init(&link->echo.mtu, port->mtu);
	if (!port_is_up(port) && !link->is_static)
		liveness_fail(&link->echo.liveness, now_us);
}

static void add(const struct msg_neighbor *neighbor, int64_t now_us)
{
	struct adjacency *adjacency = adjacency_add(neighbor->hop, &neighbor->mac);
	struct link *link;
	uint16_t index;

	if (adjacency == NULL) {
		main_drop(DROP_neighbor_table_full);
		return;
	}
	index = adjacency->index;
	link = links[index] = xcalloc(1, sizeof(*link));
	links_end = MAX(links_end, index + 1U);
	link->adjacency = adjacency;
	link->is_static = neighbor->is_static;
	link->measured_tx_bytes = traffic_total(index).offered_bytes;
	link->measured_rx_bytes = traffic_total(index).rx_data_bytes;
	link->seen_data_bytes = link->measured_tx_bytes + link->measured_rx_bytes;
	link->echo.self = node->id;
	link->echo.hop = neighbor->hop;
	if (getrandom(&link->echo.secret, sizeof(link->echo.secret), GRND_INSECURE) < 0)
		link->echo.secret = mix64(now_us);
	liveness_init(&link->echo.liveness, now_us, node->echo_interval_us, node->echo_timeout_us,
		      port_rate(port_of(link)));
	capacity_init(&link->echo.capacity, (double)port_rate(port_of(link)));
	follow_port(link, now_us);
	report(link);
}

void links_init(const struct config *config, int64_t now_us)
{
	node = config;
	adjacencies_init();
	for (unsigned int p = 0; p < config->port_count; p++) {
		for (unsigned int i = 0; i < config->ports[p].static_count; i++) {
			const struct static_neighbor *peer = &config->ports[p].static_neighbors[i];

			add(&(struct msg_neighbor){{peer->id, p + 1, 0}, peer->mac, true, true},
			    now_us);
		}
	}
}

void links_set_neighbor(const struct msg_neighbor *neighbor, int64_t now_us)
{
	unsigned int number = neighbor->hop.tx_port;
	struct link *link = find(neighbor->hop);

	if (number == 0 || number > port_count || !ports[number - 1].is_mesh)
		return;
	if (link != NULL) {
		if (link->is_static ||
		    (neighbor->present &&
		     mac_equal(&link->adjacency->ethernet.destination, &neighbor->mac)))
			return;
		links[link->adjacency->index] = NULL;
		adjacency_remove(link->adjacency);
		free(link);
	}
	if (neighbor->present)
		add(neighbor, now_us);
}

void links_set_rate(const struct msg_link_rate *rate)
{
	struct link *link = find(rate->hop);

	if (link == NULL)
		return;
	link->radio_rate_bps = rate->rate_bps;
	follow_port(link, measured_us);
	report(link);
}

void links_count_frames(const struct msg_link_frames *frames)
{
	struct link *link = find(frames->hop);

	if (link != NULL)
		liveness_radio_counted(&link->echo.liveness, measured_us, frames->sent,
				       frames->failed);
}

void links_follow_ports(int64_t now_us)
{
	struct link *link;

	LINKS_FOREACH(link)
		follow_port(link, now_us);
}

void links_echo_returned(const struct event *event)
{
	struct link *link = links[event->link];

	if (link == NULL || !echo_read(&link->echo, packet_network(event->m), event->time_us,
				       shaper_is_on(port_of(link))))
		main_drop(DROP_stale_echo);
	else
		link->adjacency->us_per_byte = shaper_us_per_byte(link->echo.capacity.shaping_bps);
}

static void send_echo(struct link *link, int64_t now_us, uint16_t probe_size)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);
	struct port *port = port_of(link);
	uint16_t index = link->adjacency->index;

	if (m == NULL) {
		main_drop(DROP_no_buffer);
		return;
	}
	*packet_ethernet(m) = link->adjacency->ethernet;
	packet_set_length(m, sizeof(struct ethernet) + echo_write(&link->echo, packet_network(m),
								  now_us, probe_size,
								  shaper_sent_bytes(port, index)));
	packet_tag(m, CLASS_ECHO, index);
	output_from_main(port, m);
}

/* Learns from the workers' counters what has crossed the link since the last look. */
static void observe(struct link *link, int64_t now_us)
{
	uint16_t index = link->adjacency->index;
	uint64_t rx_data = traffic_total(index).rx_data_bytes;
	uint64_t data = rx_data + traffic_total(index).offered_bytes;
	uint64_t rx = rx_data + traffic_total(index).rx_other_bytes;

	if (data != link->seen_data_bytes) {
		liveness_traffic(&link->echo.liveness, now_us);
		last_traffic_us = now_us;
	}
	if (rx != link->seen_rx_bytes)
		liveness_heard(&link->echo.liveness, now_us, echo_peer_deaf_us(index));
	link->seen_data_bytes = data;
	link->seen_rx_bytes = rx;
}

static void probe(struct link *link, int64_t now_us)
{
	struct echo_plan plan = echo_run(&link->echo, now_us);

	if (!port_is_up(port_of(link)))
		return;
	if (plan.probe_size != 0)
		send_echo(link, now_us, plan.probe_size);
	if (plan.plain)
		send_echo(link, now_us, 0);
}

int64_t links_run(int64_t now_us)
{
	int64_t deadline_us = NEVER;
	struct link *link;

	LINKS_FOREACH(link) {
		enum link_state state = LINK_UP;

		observe(link, now_us);
		if (!link->is_static) {
			probe(link, now_us);
			state = link->echo.liveness.state;
			deadline_us =
				MIN(deadline_us, liveness_deadline(&link->echo.liveness, now_us));
		}
		if (state == LINK_UP && port_of(link)->leaving && !link->is_static)
			state = LINK_HELD;
		if (state != link->adjacency->state) {
			adjacency_set_state(link->adjacency, state);
			report(link);
		}
	}
	return deadline_us;
}

static void measure(double seconds)
{
	double airtime[PORTS_MAX] = {0};
	float gains[PORTS_MAX] = {0};
	struct link *link;

	LINKS_FOREACH(link) {
		uint64_t tx = traffic_total(link->adjacency->index).offered_bytes;
		uint64_t rx = traffic_total(link->adjacency->index).rx_data_bytes;
		double tx_bps = 8 * (double)(tx - link->measured_tx_bytes) / seconds;
		float gain = load_gain(link->echo.capacity.ceiling_bps, seconds);

		load_smooth(&link->tx_bps, tx_bps, gain);
		load_smooth(&link->rx_bps, 8 * (double)(rx - link->measured_rx_bytes) / seconds,
			    gain);
		link->measured_tx_bytes = tx;
		link->measured_rx_bytes = rx;
		gains[link->adjacency->port] = MAX(gains[link->adjacency->port], gain);
		airtime[link->adjacency->port] += tx_bps / link->echo.capacity.shaping_bps;
	}
	for (unsigned int p = 0; p < port_count; p++) {
		struct port_load *load = &loads[p];
		uint64_t enqueued, dropped;

		if (!ports[p].is_mesh)
			continue;
		enqueued = shaper_stats(&ports[p]).enqueued - load->enqueued;
		dropped = shaper_stats(&ports[p]).dropped - load->dropped;
		load->enqueued += enqueued;
		load->dropped += dropped;
		load_smooth(&load->drops, (double)dropped / (double)MAX(MAX(enqueued, dropped), 1),
			    gains[p]);
		load_smooth(&load->utilisation, airtime[p], gains[p]);
	}
}

static void share_channels(void)
{
	unsigned int neighbors[PORTS_MAX] = {0};
	struct link *link;

	LINKS_FOREACH(link)
		neighbors[link->adjacency->port] += link->adjacency->state != LINK_DOWN;
	LINKS_FOREACH(link)
		if (port_of(link)->config->channel != 0)
			liveness_share_channel(&link->echo.liveness,
					       link->echo.capacity.ceiling_bps,
					       neighbors[link->adjacency->port]);
}

void links_measure(int64_t now_us, bool all)
{
	struct link *link;

	if (now_us - measured_us >= MEASURE_MIN_US) {
		measure((double)(now_us - measured_us) / SEC);
		share_channels();
		measured_us = now_us;
	}
	LINKS_FOREACH(link)
		if (all || liveness_active(&link->echo.liveness, now_us) ||
		    loads[link->adjacency->port].utilisation > 0 ||
		    now_us - link->reported_us >= IDLE_REPORT_US)
			report(link);
}

void links_dump(void)
{
	struct link *link;
	struct msg msg;

	LINKS_FOREACH(link) {
		msg.neighbor =
			(struct msg_neighbor){link->echo.hop, link->adjacency->ethernet.destination,
					      true, link->is_static};
		control_send_state(msg_seal(&msg, MSG_NEIGHBOR));
		report(link);
	}
}

int64_t links_last_traffic_us(void)
{
	return last_traffic_us;
}
