#include "tools/radio/station_links.h"

#include <math.h>

/* All links wait in ns-3's queue. The station cannot see what that drops, so it counts none. */
static struct queue_sample sample_queue(void *context)
{
	const struct station *station = ((const struct station_link *)context)->station;
	const struct station_settings *settings = &station->settings;
	unsigned int queued = settings->hooks.queue_packets(settings->hooks.context);

	return (struct queue_sample){
		.packets = queued,
		.limit_packets = settings->queue_limit,
		.delay_us = (uint32_t)(queued * FULL_FRAME_BITS * SEC / station->rate_bps),
		.flows = station->flows,
	};
}

static struct link_counters count_link(void *context)
{
	const struct station_link *link = context;

	return link->counters;
}

static void send_echo(void *context, int64_t now_us __attribute__((unused)),
		      struct wire_header *echo, size_t size)
{
	struct station_link *link = context;
	uint8_t frame[STATION_FRAME_MAX];

	memcpy(frame + sizeof(struct ethernet), echo, size);
	links_transmit(link->station, link, frame, sizeof(struct ethernet) + size);
}

static void report(void *context, const struct msg *msg)
{
	const struct station_link *link = context;

	core_input(link->station->core, link->station->now_us, msg);
}

void links_init(struct station *station)
{
	static const struct monitor_hooks hooks = {sample_queue, count_link, send_echo, report};
	struct port_status status = {.rate_bps = station->rate_bps,
				     .mtu = station->settings.mtu,
				     .channel = STATION_CHANNEL,
				     .up = true};

	station->links = TABLE_OF(struct station_link, mac, NEIGHBORS_MAX);
	port_monitor_init(&station->monitor, &hooks, status, station->now_us);
}

struct station_link *links_find(const struct station *station, struct hop hop)
{
	struct station_link *link;

	TABLE_FOREACH(link, &station->links)
		if (hop_matches(hop, link_monitor_hop(&link->monitor)))
			return link;
	return NULL;
}

static void add(struct station *station, const struct msg_neighbor *neighbor)
{
	struct station_link *link = table_get(&station->links, &neighbor->mac);
	struct link_settings settings = {.self = station->settings.id,
					 .hop = neighbor->hop,
					 .secret = random_next(&station->random),
					 .echo_timeout_us = MSEC * LIVENESS_TIMEOUT_MS,
					 .context = link};

	if (link == NULL)
		return;
	link->station = station;
	link_monitor_add(&link->monitor, &station->monitor, &settings, station->now_us);
	link_monitor_count_radio_frames(&link->monitor, station->now_us, 0, 0);
	station->links_changed = true;
}

/* A station's address and its one port never change, so a known neighbour has nothing to update. */
void links_set_neighbor(struct station *station, const struct msg_neighbor *neighbor)
{
	struct station_link *link = table_find(&station->links, &neighbor->mac);

	if (link == NULL && neighbor->present) {
		add(station, neighbor);
	} else if (link != NULL && !neighbor->present) {
		link_monitor_remove(&link->monitor);
		table_remove(&station->links, link);
	}
}

void links_transmit(struct station *station, struct station_link *to, uint8_t *frame, size_t size)
{
	const struct station_hooks *hooks = &station->settings.hooks;
	struct ethernet *ethernet = (void *)frame;
	const struct wire_header *header = (const void *)(ethernet + 1);

	*ethernet = (struct ethernet){to->mac, station->mac, htobe16(WIRE_ETHERTYPE)};
	to->counters.sent_bytes += size;
	if (header->payload_type != PAYLOAD_ECHO) {
		to->counters.offered_bytes += size;
		station->links_changed = true;
		bloom_add(&station->epochs[station->epoch], be32toh(header->flow_hash_be));
		station->quiet_epochs = 0;
	}
	hooks->transmit(hooks->context, frame, size);
}

void links_echo_input(struct station *station, struct station_link *from, uint8_t *frame,
		      size_t size)
{
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	uint32_t received_bytes = from->counters.rx_data_bytes + from->counters.rx_other_bytes;

	if (header->hop_pointer == 1) {
		link_monitor_read_echo(&from->monitor, header, station->now_us);
		return;
	}
	from->counters.peer_deaf_us =
		MSEC * echo_turn_round(header, station->now_us, received_bytes, false);
	links_transmit(station, from, frame, size);
}

void links_run(struct station *station)
{
	if (!station->links_changed && station->now_us < station->links_due_us)
		return;
	station->links_changed = false;
	station->links_due_us = port_monitor_run(&station->monitor, station->now_us);
}

static void count_flows(struct station *station)
{
	/* It takes two empty epochs to clear the count. */
	if (station->now_us - station->epoch_began_us < BLOOM_EPOCH_US || station->quiet_epochs > 2)
		return;
	station->quiet_epochs++;
	station->epoch_began_us = station->now_us;
	station->flows = lround(bloom_count(&station->epochs[0], &station->epochs[1]));
	station->epoch ^= 1;
	memset(&station->epochs[station->epoch], 0, sizeof(struct bloom));
}

void links_measure(struct station *station)
{
	count_flows(station);
	port_monitor_measure(&station->monitor, station->now_us, false);
	station->links_changed = true;
}
