#include "dataplane/link/links.h"

#include "common/link/monitor.h"
#include "dataplane/base/control.h"
#include "dataplane/link/echo_input.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/link_keys.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_input.h"
#include "dataplane/link/repair_output.h"
#include "dataplane/link/shaper.h"
#include "dataplane/link/traffic.h"

#include <sys/random.h>

/* The links that take turns, and wait in one queue: those of a port, or at a hub each alone. */
struct medium {
	struct port_monitor monitor;
	struct port *port;
	uint16_t link;       /* the only one, or 0 */
	struct medium *next; /* of the same port */
};

struct watched {
	struct link *entry;
	struct link_monitor monitor;
	struct medium own;      /* only at a hub */
	uint64_t resent_before; /* on an earlier link with this index */
	bool repair_refused;
};

static const struct config *node;
static struct watched *watched[NEIGHBORS_MAX + 1];
static unsigned int links_end; /* above the highest index ever used */
static struct medium media[PORTS_MAX];
static int64_t last_run_us;

static struct watched *next_link(unsigned int *index)
{
	while (++*index < links_end)
		if (watched[*index] != NULL)
			return watched[*index];
	return NULL;
}

#define LINKS_FOREACH(link) for (unsigned int at = 0; ((link) = next_link(&at)) != NULL;)

#define MEDIA_FOREACH(medium, port)                                                       \
	for ((medium) = (port)->is_mesh ? &media[(port)->index] : NULL; (medium) != NULL; \
	     (medium) = (medium)->next)

static struct port *port_of(const struct watched *link)
{
	return &ports[link->entry->port];
}

static struct watched *find(struct hop hop)
{
	const struct link *entry = hop.tx_port != PORT_ANY ? link_search(hop_to_wire(hop)) : NULL;

	return entry != NULL ? watched[entry->index] : NULL;
}

static struct port_status status_of(const struct port *port)
{
	return (struct port_status){.rate_bps = (double)port_rate(port),
				    .mtu = port->mtu,
				    .channel = port->config->channel,
				    .up = port_is_up(port),
				    .shaped = port->rate_bps != 0,
				    .leaving = port->leaving,
				    .applies_pacing = true,
				    .may_repair = port->config->repair};
}

static struct port_sample sample_port(void *context)
{
	const struct medium *medium = context;
	const struct port *port = medium->port;
	const struct shaper_stats queue = shaper_stats(port, medium->link);

	return (struct port_sample){.enqueued_packets = queue.enqueued,
				    .dropped_packets = queue.dropped,
				    .queue_packets = queue.backlog,
				    .queue_limit_packets = queue.limit,
				    .queue_delay_us = queue.backlog > 0 ? queue.delay_us : 0,
				    .flows = flow_count_recent(port),
				    .rx_fill = port_rx_fill(port, last_run_us)};
}

static struct link_counters count_link(void *context)
{
	const struct watched *link = context;
	uint16_t index = link->entry->index;
	const struct link_traffic traffic = traffic_total(index);
	const struct repair_totals resent = repair_output_totals(index);

	return (struct link_counters){
		.offered_bytes = traffic.offered_bytes,
		.sent_bytes = shaper_sent_bytes(port_of(link), index),
		.resent_frames = resent.frames - link->resent_before,
		.resent_bytes = resent.bytes,
		.rx_data_bytes = traffic.rx_data_bytes,
		.rx_other_bytes = link_keys_heard(index, port_of(link), traffic.rx_other_bytes),
		.peer_deaf_us = echo_peer_deaf_us(index),
		.peer_asks_repair = echo_peer_asks_repair(index)};
}

static void send_echo(void *context, int64_t now_us __rte_unused, struct wire_header *echo,
		      size_t size)
{
	const struct watched *link = context;
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);

	if (m == NULL) {
		main_drop(DROP_no_buffer);
		return;
	}
	*packet_ethernet(m) = link->entry->ethernet;
	memcpy(packet_network(m), echo, size);
	size = link_keys_tag(link->entry->index, packet_network(m), size);
	packet_set_length(m, sizeof(struct ethernet) + size);
	packet_tag(m, CLASS_ECHO, link->entry->index);
	output_from_main(port_of(link), m);
}

/* The workers learn of a change of state here too, so that they need not wait for the core. */
static void report(void *context, const struct msg *msg)
{
	const struct watched *link = context;
	enum link_state state = link_monitor_state(&link->monitor);
	struct msg told;

	if (state != link->entry->state)
		link_set_state(link->entry, state);
	told.link = msg->link;
	/* A hub's rate is that of all its links together, and says nothing of any one. */
	if (link->own.port != NULL && told.link.findings.verdict != RATE_TOO_LOW)
		told.link.findings.verdict = RATE_PLAUSIBLE;
	control_send(msg_finish(&told, MSG_LINK));
}

static void medium_init(struct medium *medium, struct port *port, uint16_t link, int64_t now_us)
{
	static const struct monitor_hooks hooks = {sample_port, count_link, send_echo, report};

	medium->port = port;
	medium->link = link;
	port_monitor_init(&medium->monitor, &hooks, medium, status_of(port), now_us);
}

static struct medium *join_medium(struct watched *link, int64_t now_us)
{
	struct port *port = port_of(link);
	struct medium *shared = &media[port->index];

	if (!port_is_hub(port->config))
		return shared;
	medium_init(&link->own, port, link->entry->index, now_us);
	shaper_add_link(port, link->entry->index);
	link->own.next = shared->next;
	shared->next = &link->own;
	return &link->own;
}

static void leave_medium(struct watched *link)
{
	struct medium *medium;

	link_monitor_remove(&link->monitor);
	MEDIA_FOREACH(medium, port_of(link))
		if (medium->next == &link->own)
			medium->next = link->own.next;
}

/* A hub's shaper may be on for another link's sake, and must then let this one be. */
static struct pacing orders_for(const struct watched *link, int64_t now_us)
{
	struct pacing orders = link_monitor_pacing(&link->monitor, now_us);

	if (link->own.port != NULL && !port_monitor_shapes(&link->own.monitor)) {
		orders.rate_bps = (double)port_rate(link->own.port);
		orders.limit_until_us = 0;
	}
	return orders;
}

static void obey(struct watched *link, struct pacing orders)
{
	const struct port *port = port_of(link);
	bool sends = repair_output_switch(link->entry, orders.numbers_frames);
	bool receives =
		repair_input_switch(link->entry, orders.awaits_numbers, orders.round_trip_us);

	if (!(sends && receives) && !link->repair_refused)
		main_drop(DROP_repair_table_full);
	link->repair_refused = !(sends && receives);
	link_set_paused(link->entry, orders.paused);
	if (shaper_set_pacing(port, link->entry->index, &orders))
		worker_wake(&workers[output_owner(port)]);
}

static void set_backup(struct watched *link, bool backup)
{
	link_set_backup(link->entry, backup);
	link_monitor_set_backup(&link->monitor, backup);
}

static void add(const struct msg_neighbor *neighbor, int64_t now_us)
{
	struct link *entry = link_insert(neighbor->hop, &neighbor->mac);
	struct link_settings settings = {.self = node->id,
					 .hop = neighbor->hop,
					 .is_static = neighbor->is_static,
					 .echo_interval_us = node->echo_interval_us,
					 .echo_timeout_us = node->echo_timeout_us};
	struct watched *link;

	if (entry == NULL) {
		main_drop(DROP_neighbor_table_full);
		return;
	}
	settings.context = link = watched[entry->index] = xcalloc(1, sizeof(*link));
	links_end = MAX(links_end, entry->index + 1U);
	link->entry = entry;
	link->resent_before = repair_output_totals(entry->index).frames;
	if (getrandom(&settings.secret, sizeof(settings.secret), GRND_INSECURE) < 0)
		settings.secret = mix64(now_us);
	link_monitor_add(&link->monitor, &join_medium(link, now_us)->monitor, &settings, now_us);
	set_backup(link, neighbor->backup);
	obey(link, orders_for(link, now_us));
	link_follow_port(entry);
}

void links_init(const struct config *config, int64_t now_us)
{
	node = config;
	last_run_us = now_us;
	link_table_init();
	for (unsigned int p = 0; p < config->port_count; p++) {
		if (!ports[p].is_mesh)
			continue;
		medium_init(&media[p], &ports[p], 0, now_us);
		for (unsigned int i = 0; i < config->ports[p].static_count; i++) {
			const struct static_neighbor *peer = &config->ports[p].static_neighbors[i];

			add(&(struct msg_neighbor){{peer->id, p + 1, 0},
						   peer->mac,
						   true,
						   true,
						   config->ports[p].backup},
			    now_us);
		}
	}
}

void links_set_neighbor(const struct msg_neighbor *neighbor, int64_t now_us)
{
	unsigned int number = neighbor->hop.tx_port;
	struct watched *link = find(neighbor->hop);
	uint16_t index;

	if (number == 0 || number > port_count || !ports[number - 1].is_mesh)
		return;
	if (link != NULL) {
		set_backup(link, neighbor->backup);
		if (link_monitor_is_static(&link->monitor) ||
		    (neighbor->present &&
		     mac_equal(&link->entry->ethernet.destination, &neighbor->mac)))
			return;
		watched[link->entry->index] = NULL;
		obey(link, (struct pacing){.rate_bps = (double)port_rate(port_of(link))});
		leave_medium(link);
		index = link->entry->index;
		link_remove(link->entry);
		link_keys_forget(index);
		free(link);
	}
	if (neighbor->present)
		add(neighbor, now_us);
}

void links_set_key(const struct msg_link_key *key, int64_t now_us)
{
	const struct watched *link = find(key->hop);

	if (link != NULL)
		link_keys_set(link->entry->index, key, now_us);
}

void links_heard(struct hop hop)
{
	const struct watched *link = find(hop);

	if (link != NULL)
		link_keys_vouch(link->entry->index);
}

void links_set_rate(const struct msg_link_rate *rate)
{
	struct watched *link = find(rate->hop);

	if (link != NULL)
		link_monitor_set_radio_rate(&link->monitor, rate->rate_bps);
}

void links_count_frames(const struct msg_link_frames *frames)
{
	struct watched *link = find(frames->hop);

	if (link != NULL)
		link_monitor_count_radio_frames(&link->monitor, last_run_us, frames->sent,
						frames->failed);
}

void links_follow_ports(int64_t now_us)
{
	struct medium *medium;
	struct watched *link;

	for (const struct port *port = ports; port < ports + port_count; port++)
		MEDIA_FOREACH(medium, port)
			port_monitor_set_status(&medium->monitor, status_of(port), now_us);
	LINKS_FOREACH(link)
		link_follow_port(link->entry);
}

void links_echo_returned(const struct event *event)
{
	struct watched *link = watched[event->link];

	if (link == NULL ||
	    !link_monitor_read_echo(&link->monitor, packet_network(event->m), event->time_us))
		main_drop(DROP_stale_echo);
}

int64_t links_run(int64_t now_us)
{
	int64_t deadline_us = NEVER;
	struct watched *link;

	last_run_us = now_us;
	for (const struct port *port = ports; port < ports + port_count; port++) {
		struct medium *medium;
		bool shapes = false;

		MEDIA_FOREACH(medium, port) {
			int64_t due_us;

			port_monitor_set_status(&medium->monitor, status_of(port), now_us);
			due_us = port_monitor_run(&medium->monitor, now_us);
			deadline_us = MIN(deadline_us, due_us);
			shapes |= port_monitor_shapes(&medium->monitor);
		}
		if (port->is_mesh)
			shaper_switch(port, shapes);
	}
	LINKS_FOREACH(link)
		obey(link, orders_for(link, now_us));
	return deadline_us;
}

void links_measure(int64_t now_us, bool all)
{
	struct medium *medium;

	for (const struct port *port = ports; port < ports + port_count; port++)
		MEDIA_FOREACH(medium, port)
			port_monitor_measure(&medium->monitor, now_us, all);
}

void links_dump(void)
{
	struct watched *link;
	struct msg msg;

	LINKS_FOREACH(link) {
		msg.neighbor = (struct msg_neighbor){
			link_monitor_hop(&link->monitor), link->entry->ethernet.destination, true,
			link_monitor_is_static(&link->monitor), link->entry->backup};
		control_send_state(msg_finish(&msg, MSG_NEIGHBOR));
		msg.link_key =
			link_keys_describe(link->entry->index, link_monitor_hop(&link->monitor));
		control_send_state(msg_finish(&msg, MSG_LINK_KEY));
		link_monitor_report(&link->monitor, last_run_us);
	}
}

int64_t links_last_traffic_us(void)
{
	int64_t last_us = LONG_AGO;
	const struct medium *medium;

	for (const struct port *port = ports; port < ports + port_count; port++)
		MEDIA_FOREACH(medium, port)
			last_us = MAX(last_us, port_monitor_traffic_us(&medium->monitor));
	return last_us;
}
