/* A station's neighbours: echoes, and the measurements that go to the core. */
#include "tools/radio/station_parts.h"

#include <math.h>

#define FLOW_EPOCH_US (250 * MSEC)
#define IDLE_REPORT_US SEC

struct station_link *links_find(const struct station *station, struct hop hop)
{
	struct station_link *link;

	TABLE_FOREACH(link, &station->links)
		if (hop_matches(hop, link->echo.hop))
			return link;
	return NULL;
}

void links_set_neighbor(struct station *station, const struct msg_neighbor *neighbor)
{
	const struct station_settings *settings = &station->settings;
	struct station_link *link = table_get(&station->links, &neighbor->mac);

	if (link == NULL)
		return;
	if (!neighbor->present) {
		table_remove(&station->links, link);
		return;
	}
	link->reported_us = LONG_AGO;
	link->echo.self = settings->id;
	link->echo.hop = neighbor->hop;
	link->echo.secret = random_next(&station->random);
	liveness_init(&link->echo.liveness, station->now_us, 0, MSEC * LIVENESS_TIMEOUT_MS,
		      (uint64_t)station->rate_bps);
	liveness_share_channel(&link->echo.liveness, station->rate_bps, station->links.count);
	liveness_transmitted(&link->echo.liveness, station->now_us, 0, 0);
	capacity_init(&link->echo.capacity, station->rate_bps);
	mtu_init(&link->echo.mtu, settings->mtu);
	station->links_changed = true;
}

void links_transmit(struct station *station, struct station_link *to, uint8_t *frame, size_t size)
{
	const struct station_hooks *hooks = &station->settings.hooks;
	struct ethernet *ethernet = (void *)frame;
	const struct wire_header *header = (const void *)(ethernet + 1);

	*ethernet = (struct ethernet){to->mac, station->mac, htobe16(WIRE_ETHERTYPE)};
	if (header->payload_type != PAYLOAD_ECHO) {
		to->offered_bytes += size;
		liveness_traffic(&to->echo.liveness, station->now_us);
		bloom_add(&station->epochs[station->epoch], be32toh(header->flow_hash_be));
		station->quiet_epochs = 0;
	}
	hooks->transmit(hooks->context, frame, size);
}

void links_echo_input(struct station *station, struct station_link *from, uint8_t *frame,
		      size_t size)
{
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));

	if (header->hop_pointer == 1) {
		echo_read(&from->echo, header, station->now_us, false);
		station->links_changed = true;
		return;
	}
	from->peer_deaf_us =
		MSEC * echo_turn_round(header, station->now_us, from->received_bytes, false);
	links_transmit(station, from, frame, size);
}

static void send_echo(struct station *station, struct station_link *link, uint16_t probe_size)
{
	uint8_t frame[STATION_FRAME_MAX];
	size_t size = echo_write(&link->echo, (void *)(frame + sizeof(struct ethernet)),
				 station->now_us, probe_size, 0);

	links_transmit(station, link, frame, sizeof(struct ethernet) + size);
}

static void report(struct station *station, struct station_link *link)
{
	const struct station_settings *settings = &station->settings;
	unsigned int queued = settings->hooks.queue_packets(settings->hooks.context);
	struct msg msg;

	link->state = link->echo.liveness.state;
	link->reported_us = station->now_us;
	msg.link = echo_report(&link->echo);
	msg.link.tx_bps = link->tx_bps;
	msg.link.rx_bps = link->rx_bps;
	msg.link.tx_fill = (float)queued / (float)settings->queue_limit;
	msg.link.record.utilisation = station->utilisation;
	msg.link.record.delay_us += (uint32_t)(queued * FULL_FRAME_BITS * SEC / station->rate_bps);
	msg.link.record.flows = station->flows;
	msg.link.record.queue_packets = queued;
	msg.link.record.channel = STATION_CHANNEL;
	station_tell(station, &msg, MSG_LINK);
}

void links_run(struct station *station)
{
	struct station_link *link;

	if (!station->links_changed && station->now_us < station->links_due_us)
		return;
	station->links_changed = false;
	station->links_due_us = NEVER;
	TABLE_FOREACH(link, &station->links) {
		struct echo_plan plan = echo_run(&link->echo, station->now_us);

		if (plan.probe_size != 0)
			send_echo(station, link, plan.probe_size);
		if (plan.plain)
			send_echo(station, link, 0);
		if (link->state != link->echo.liveness.state || link->reported_us == LONG_AGO)
			report(station, link);
		station->links_due_us =
			MIN(station->links_due_us,
			    liveness_deadline(&link->echo.liveness, station->now_us));
	}
}

static void count_flows(struct station *station)
{
	/* It takes two empty epochs to clear the count. */
	if (station->now_us - station->epoch_began_us < FLOW_EPOCH_US || station->quiet_epochs > 2)
		return;
	station->quiet_epochs++;
	station->epoch_began_us = station->now_us;
	station->flows = lround(bloom_count(&station->epochs[0], &station->epochs[1]));
	station->epoch ^= 1;
	memset(&station->epochs[station->epoch], 0, sizeof(struct bloom));
}

void links_measure(struct station *station, double seconds)
{
	double rate_bps = station->rate_bps, offered_bps = 0;
	float gain = load_gain(rate_bps, seconds);
	struct station_link *link;
	unsigned int neighbors = 0;

	count_flows(station);
	TABLE_FOREACH(link, &station->links) {
		offered_bps += 8 * (double)link->offered_bytes / seconds;
		load_smooth(&link->tx_bps, 8 * (double)link->offered_bytes / seconds, gain);
		load_smooth(&link->rx_bps, 8 * (double)link->rx_data_bytes / seconds, gain);
		link->offered_bytes = link->rx_data_bytes = 0;
		neighbors += link->state != LINK_DOWN;
	}
	load_smooth(&station->utilisation, offered_bps / rate_bps, gain);
	TABLE_FOREACH(link, &station->links) {
		liveness_share_channel(&link->echo.liveness, rate_bps, neighbors);
		if (station->utilisation > 0 ||
		    liveness_active(&link->echo.liveness, station->now_us) ||
		    station->now_us - link->reported_us >= IDLE_REPORT_US)
			report(station, link);
	}
	station->links_changed = true;
}
