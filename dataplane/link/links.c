#include "dataplane/link/links.h"

#include "dataplane/base/control.h"
#include "dataplane/base/rcu.h"
#include "dataplane/link/echo_tag.h"
#include "dataplane/link/filler.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/link_test.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_input.h"
#include "dataplane/link/shaper.h"

#include <sys/random.h>

#define FULL_WITHOUT_FILLER 0.9F

static const struct config *node;
static struct port_monitor monitors[PORTS_MAX];
static int64_t last_run_us;

#define MESH_PORTS_FOREACH(port)                                    \
	for ((port) = ports; (port) < ports + port_count; (port)++) \
		if ((port)->is_mesh)

static struct link *find(struct hop hop)
{
	return hop.tx_port != PORT_ANY ? link_search(hop_to_wire(hop)) : NULL;
}

static struct port_status status_of(const struct port *port)
{
	return (struct port_status){.rate_bps = (double)port_rate(port),
				    .mtu = port->state.mtu,
				    .channel = port->config->channel,
				    .up = port->state.up,
				    .shaped = port->rate_bps != 0,
				    .is_hub = tunnel_is_hub(&port->config->tunnel),
				    .leaving = LOAD(port->leaving),
				    .applies_pacing = true,
				    .may_repair = port->config->repair};
}

static struct queue_sample sample_queue(void *context)
{
	const struct link *link = context;
	struct queue_sample sample = shaper_sample(link);

	sample.flows = flow_count_recent(&ports[link->port]);
	sample.rx_fill = port_rx_fill(&ports[link->port], last_run_us);
	return sample;
}

/* A count that rises when the neighbour is heard, other than by data. */
static uint64_t signs_of_life(const struct link *link)
{
	/* An idle link on a crowded channel has only hellos, which the control plane checks. */
	if (link->echo_key == NULL ||
	    (channel_is_shared(ports[link->port].config->channel) && !control_is_attached()))
		return LINK_TOTAL(link, rx_other_bytes);
	return link->control_frames_heard + LINK_TOTAL(link, authentic_echoes);
}

static struct link_counters count_link(void *context)
{
	const struct link *link = context;

	return (struct link_counters){.offered_bytes = LINK_TOTAL(link, offered_bytes),
				      .filler_bytes = LINK_TOTAL(link, filler_bytes),
				      .sent_bytes = LINK_TOTAL(link, shaped_bytes),
				      .resent_frames = LOAD(link->resent_frames),
				      .resent_bytes = LOAD(link->resent_bytes),
				      .rx_data_bytes = LINK_TOTAL(link, rx_data_bytes),
				      .rx_other_bytes = signs_of_life(link),
				      .peer_deaf_us = MSEC * LOAD(link->peer_deaf_ms),
				      .peer_asks_repair =
					      LOAD(link->peer_requests) & ECHO_ASKS_REPAIR};
}

static void send_echo(void *context, int64_t now_us __rte_unused, struct wire_header *echo,
		      size_t size)
{
	struct link *link = context;
	struct rte_mbuf *m;

	if (link->echo_key != NULL)
		size = echo_tag(link->echo_key, echo, ++link->echo_counter);
	m = link_new_frame(link, CLASS_ECHO, size);
	if (m == NULL)
		return;
	memcpy(packet_network(m), echo, size);
	output_from_main(&ports[link->port], m);
}

/* The workers learn of a change of state here too, so that they need not wait for the core. */
static void report(void *context, const struct msg *msg)
{
	struct link *link = context;

	if (link->state != msg->link.record.state)
		link_set_state(link, msg->link.record.state);
	link->mtu = msg->link.record.mtu;
	link_follow_port(link);
	control_send(msg);
}

/* Tells the port's owner, after all that has been handed to it so far. */
static bool notify_owner(const struct link *link, enum packet_class notice)
{
	struct rte_mbuf *m = link_new_frame(link, notice, 0);

	return m != NULL && output_from_main(&ports[link->port], m);
}

static void apply_pacing(struct link *link, int64_t now_us)
{
	const struct pacing pacing = link_monitor_pacing(link->monitor, now_us);
	const bool refused = !repair_switch(link, pacing.numbers_frames, pacing.awaits_numbers);

	if (refused && !link->repair_refused)
		main_drop(DROP_repair_table_full);
	link->repair_refused = refused;
	STORE(link->round_trip_us, pacing.round_trip_us);
	STORE(link->slower_echoes, pacing.slower_echoes);
	link_set_paused(link, pacing.paused);
	if (shaper_set_pacing(link, &pacing))
		notify_owner(link, CLASS_LINK_RESUMED);
}

static void set_backup(struct link *link, bool backup)
{
	link_set_backup(link, backup);
	link_monitor_set_backup(link->monitor, backup);
}

/* NULL removes the link's keys. */
static void set_echo_key(struct link *link, const uint8_t *bytes)
{
	struct echo_key *before = link->echo_key, *key = NULL;

	if (bytes != NULL) {
		key = xcalloc_lines(sizeof(*key));
		echo_key_init(key, bytes, before);
	}
	STORE_RELEASE(link->echo_key, key);
	if (before == NULL)
		return;
	if (key == NULL || key->earlier != before->earlier)
		rcu_call(MAIN_THREAD, free_secret, before->earlier);
	if (key == NULL || key->earlier != before)
		rcu_call(MAIN_THREAD, free_secret, before);
}

static void add_link(const struct msg_neighbor *neighbor, int64_t now_us)
{
	struct link *link = link_allocate(neighbor->hop, &neighbor->mac);
	struct link_settings settings = {.self = node->id,
					 .hop = neighbor->hop,
					 .is_static = neighbor->is_static,
					 .echo_interval_us = node->echo_interval_us,
					 .echo_timeout_us = node->echo_timeout_us,
					 .context = link};

	if (link == NULL) {
		main_drop(DROP_neighbor_table_full);
		return;
	}
	if (getrandom(&settings.secret, sizeof(settings.secret), GRND_INSECURE) < 0)
		settings.secret = mix64(now_us);
	/* The neighbour may still have the replay window of an earlier link to it. */
	link->echo_counter = now_us;
	link->monitor = xcalloc(1, sizeof(*link->monitor));
	shaper_add_link(link);
	link_monitor_add(link->monitor, &monitors[link->port], &settings, now_us);
	set_backup(link, neighbor->backup);
	apply_pacing(link, now_us);
	link_publish(link);
}

/*
 * A link ends in three steps, of which none waits. It is unpublished. Once no worker or path set
 * can name it, its port's owner drops what is queued for it. Then its slot is free.
 */
static void remove_link(struct link *link)
{
	link_unpublish(link);
	filler_switch(link, false);
	link_monitor_remove(link->monitor);
	free(link->monitor);
	link->monitor = NULL;
	repair_switch(link, false, false);
}

static void free_when_drained(void *link)
{
	if (!shaper_free_link(link)) {
		rcu_call(MAIN_THREAD, free_when_drained, link);
		return;
	}
	set_echo_key(link, NULL);
	link_free(link);
}

static void drain(void *link)
{
	rcu_call(MAIN_THREAD, notify_owner(link, CLASS_LINK_REMOVED) ? free_when_drained : drain,
		 link);
}

void links_retire(struct link *removed)
{
	rcu_call(MAIN_THREAD, drain, removed);
}

void links_init(const struct config *config, int64_t now_us)
{
	node = config;
	last_run_us = now_us;
}

void links_add_port(const struct port *port, int64_t now_us)
{
	static const struct monitor_hooks hooks = {sample_queue, count_link, send_echo, report};

	port_monitor_init(&monitors[port->index], &hooks, status_of(port), now_us);
	for (unsigned int i = 0; i < port->config->static_count; i++) {
		const struct static_neighbor *peer = &port->config->static_neighbors[i];

		add_link(&(struct msg_neighbor){{peer->id, port->index + 1, 0},
						peer->mac,
						.present = true,
						.is_static = true,
						.backup = port->config->backup},
			 now_us);
	}
}

struct link *links_remove_one(const struct port *port)
{
	struct link *link = port->first_link != 0 ? &links[port->first_link] : NULL;

	if (link != NULL)
		remove_link(link);
	return link;
}

struct link *links_set_neighbor(const struct msg_neighbor *neighbor, int64_t now_us)
{
	const unsigned int number = neighbor->hop.tx_port;
	struct link *before = find(neighbor->hop);

	if (number == 0 || number > port_count || ports[number - 1].config->role != ROLE_MESH)
		return NULL;
	if (before != NULL) {
		set_backup(before, neighbor->backup);
		if (link_monitor_is_static(before->monitor) ||
		    (neighbor->present && mac_equal(&before->ethernet.destination, &neighbor->mac)))
			return NULL;
		remove_link(before);
	}
	if (neighbor->present)
		add_link(neighbor, now_us);
	return before;
}

void links_set_key(const struct msg_link_key *update)
{
	struct link *link = find(update->hop);

	if (link == NULL)
		return;
	link->identity_serial = update->serial;
	link->mesh_key = update->mesh_key;
	set_echo_key(link, update->present ? update->key : NULL);
}

void links_heard(struct hop hop)
{
	struct link *link = find(hop);

	if (link != NULL)
		link->control_frames_heard++;
}

void links_set_rate(const struct msg_link_rate *rate)
{
	const struct link *link = find(rate->hop);

	if (link != NULL)
		link_monitor_set_radio_rate(link->monitor, rate->rate_bps);
}

void links_count_frames(const struct msg_link_frames *frames)
{
	const struct link *link = find(frames->hop);

	if (link != NULL)
		link_monitor_count_radio_frames(link->monitor, last_run_us, frames->sent,
						frames->failed);
}

void links_echo_returned(const struct event *event)
{
	struct link_monitor *monitor = links[event->link].monitor;

	if (monitor == NULL ||
	    !link_monitor_read_echo(monitor, packet_network(event->m), event->time_us))
		main_drop(DROP_stale_echo);
}

/*
 * A carrier's NAT may have forgotten a tunnel that stands by, and only a datagram from behind it
 * mends the way in. Streams also end by themselves, so they leave some of the budget to failures.
 */
static void rouse_backups(bool lost_link, int64_t now_us)
{
	static struct budget budget;
	const struct rate_limit limit = {.per_second = (double)SEC / BACKUP_ECHO_US,
					 .burst = lost_link ? 32 : 16};
	const struct port *port;
	struct link *link;

	if (!budget_take(&budget, now_us, 1, limit))
		return;
	MESH_PORTS_FOREACH(port)
		PORT_LINKS_FOREACH(link, port)
			if (port->config->tunnel.dial_count > 0)
				link_monitor_rouse(link->monitor);
}

static void follow_drain(struct link *link, const struct port_drain *drain)
{
	const bool drained = port_drain_names(drain, be16toh(link->hop.node_be));

	if (drained == link->drained)
		return;
	STORE(link->drained, drained);
	link_monitor_set_drained(link->monitor, drained);
}

/* Where the hosts fill the link already, filler could only lengthen their round trip. */
static void follow_test(struct link *link, bool is_tested)
{
	const bool is_asked =
		(LOAD(link->peer_requests) & ECHO_ASKS_FILLER) && link->state != LINK_DOWN;

	filler_switch(link,
		      (is_tested || is_asked) &&
			      (link->filled || link->monitor->utilisation < FULL_WITHOUT_FILLER));
	link->monitor->is_filled = link->filled;
}

int64_t links_run(int64_t now_us)
{
	const struct link *tested = link_test_run(now_us);
	bool lost_link = false, lost_stream = false;
	int64_t deadline_us = NEVER;
	const struct port *port;
	struct link *link;

	last_run_us = now_us;
	MESH_PORTS_FOREACH(port) {
		struct port_monitor *monitor = &monitors[port->index];
		int64_t due_us;

		port_monitor_set_status(monitor, status_of(port), now_us);
		PORT_LINKS_FOREACH(link, port) {
			link_follow_port(link);
			follow_drain(link, &port->drain);
		}
		due_us = port_monitor_run(monitor, now_us);
		deadline_us = MIN(deadline_us, due_us);
		PORT_LINKS_FOREACH(link, port) {
			apply_pacing(link, now_us);
			follow_test(link, link == tested);
		}
		shaper_switch(port, port_monitor_shapes(monitor));
		if (port->copies_ecn != monitor->marks_are_taken)
			STORE(ports[port->index].copies_ecn, monitor->marks_are_taken);
		lost_link |= monitor->lost_link;
		lost_stream |= monitor->lost_stream;
	}
	if (!lost_link && !lost_stream)
		return deadline_us;
	rouse_backups(lost_link, now_us);
	return now_us;
}

void links_measure(int64_t now_us, bool all)
{
	const struct port *port;

	MESH_PORTS_FOREACH(port)
		port_monitor_measure(&monitors[port->index], now_us, all);
}

/* The control plane is never told a key. */
static void dump_link(const struct link *link)
{
	const struct hop hop = hop_from_wire(link->hop);
	struct msg msg;

	msg.neighbor = (struct msg_neighbor){hop, link->ethernet.destination, true,
					     link_monitor_is_static(link->monitor), link->backup};
	control_send_state(msg_finish(&msg, MSG_NEIGHBOR));
	msg.link_key = (struct msg_link_key){hop, link->identity_serial, link->echo_key != NULL,
					     .mesh_key = link->mesh_key};
	control_send_state(msg_finish(&msg, MSG_LINK_KEY));
	link_monitor_report(link->monitor, last_run_us);
}

void links_dump(void)
{
	const struct port *port;
	const struct link *link;

	MESH_PORTS_FOREACH(port)
		PORT_LINKS_FOREACH(link, port)
			dump_link(link);
}

int64_t links_last_traffic_us(void)
{
	int64_t last_us = LONG_AGO;
	const struct port *port;

	MESH_PORTS_FOREACH(port)
		last_us = MAX(last_us, port_monitor_traffic_us(&monitors[port->index]));
	return last_us;
}
