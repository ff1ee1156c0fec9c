/* Drives the core, and takes frames from the radio. */
#include "tools/radio/station.h"
#include "tools/radio/station_ingress.h"
#include "tools/radio/station_links.h"

#include <math.h>
#include <stdlib.h>

static void carry_out(void *context, const struct msg *msg)
{
	struct station *station = context;
	const struct station_hooks *hooks = &station->settings.hooks;

	switch (msg->type) {
	case MSG_FRAME:
		hooks->transmit(hooks->context, msg->frame.data, msg->frame.length);
		break;
	case MSG_NEIGHBOR:
		links_set_neighbor(station, &msg->neighbor);
		break;
	case MSG_PREFIX:
		ingress_set_prefix(station, &msg->prefix);
		break;
	case MSG_PATHSET:
		ingress_set_paths(station, &msg->pathset);
		break;
	default:
		break;
	}
}

static void start_core(struct station *station)
{
	const struct station_settings *own = &station->settings;
	struct core_settings settings = {.id = own->id,
					 .policy = own->policy,
					 .keys.count = 1,
					 .emit = carry_out,
					 .context = station};
	const uint32_t addresses_be[] = {htobe32(own->address), htobe32(own->gateway_address)};
	const struct prefix prefixes[] = {prefix_make(4, &addresses_be[0], 32),
					  prefix_make(4, &addresses_be[1], 32)};
	struct msg msg;

	for (size_t i = 0; i < sizeof(settings.seed); i++)
		settings.seed[i] = random_next(&station->random);
	station->core = core_create(&settings, station->now_us);
	core_announce(station->core, station->now_us, prefixes, own->gateway_address != 0 ? 2 : 1);
	msg.port = (struct msg_port){.number = STATION_PORT,
				     .is_mesh = true,
				     .up = true,
				     .mac = station->mac,
				     .channel = STATION_CHANNEL,
				     .rate_bps = (uint64_t)station->rate_bps};
	station_tell(station, &msg, MSG_PORT);
	station_tell(station, &msg, MSG_SYNCED);
}

struct station *station_create(const struct station_settings *settings, int64_t now_us)
{
	struct station *station = xcalloc(1, sizeof(*station));

	station->settings = *settings;
	memcpy(&station->mac, settings->mac, sizeof(station->mac));
	station->rate_bps = MAC_EFFICIENCY * settings->bit_rate_bps;
	station->now_us = now_us;
	station->random = mix64(settings->seed) + settings->id;
	station->measure_due_us =
		now_us + (int64_t)(LOAD_MEASURE_US * random_unit(&station->random));
	links_init(station);
	station->prefixes = TABLE_OF(struct msg_prefix, prefix, PREFIXES_MAX);
	station->sets = TABLE_OF(struct station_set, manager.key, PATHSETS_MAX);
	start_core(station);
	return station;
}

void station_destroy(struct station *station)
{
	core_destroy(station->core);
	ingress_free(station);
	table_clear(&station->links);
	free(station);
}

void station_set_time(struct station *station, int64_t now_us)
{
	station->now_us = now_us;
}

void station_send(struct station *station, const uint8_t *packet, size_t size, uint32_t flow_hash)
{
	ingress_send(station, packet, size, flow_hash);
}

static void relay(struct station *station, uint8_t *frame, size_t size)
{
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	struct station_link *next =
		links_find(station, hop_from_wire(header->hops[++header->hop_pointer]));
	struct msg msg;

	/* A link that is only suspected still gets the frame: it may be the last path. */
	if (next != NULL)
		links_transmit(station, next, frame, size);
	if (next != NULL && link_monitor_state(&next->monitor) == LINK_UP)
		return;
	msg.broken = (struct msg_broken){be16toh(header->source_be), {header->hop_pointer + 1}};
	for (unsigned int i = 0; i < msg.broken.route.count; i++)
		msg.broken.route.hops[i] = hop_from_wire(header->hops[i]);
	station_tell(station, &msg, MSG_BROKEN);
}

static void routed_input(struct station *station, struct station_link *from, uint8_t *frame,
			 size_t size)
{
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	const struct station_hooks *hooks = &station->settings.hooks;

	if (header->payload_type == PAYLOAD_ECHO) {
		links_echo_input(station, from, frame, size);
		return;
	}
	if (header->hop_pointer + 1 < header->hop_count)
		relay(station, frame, size);
	else
		hooks->deliver(hooks->context, wire_payload(header),
			       be16toh(header->payload_length_be));
}

void station_receive(struct station *station, const uint8_t *received, size_t size)
{
	const struct ethernet *ethernet = (const void *)received;
	const struct wire_header *header = (const void *)(ethernet + 1);
	struct station_link *from = table_find(&station->links, &ethernet->source);
	uint8_t frame[STATION_FRAME_MAX];
	struct msg msg;

	if (size > sizeof(frame) || wire_check_size(header, size - sizeof(*ethernet)) != DROP_NONE)
		return;
	if (from != NULL) {
		if (header->payload_type == PAYLOAD_IPV4)
			from->counters.rx_data_bytes += size;
		else
			from->counters.rx_other_bytes += size;
		station->links_changed = true;
	}
	if (header->payload_type == PAYLOAD_CONTROL && size <= FRAME_MAX) {
		/* So that the core knows of a link's return before it reads what came over it. */
		links_run(station);
		msg.frame.port = STATION_PORT;
		msg.frame.length = size;
		memcpy(msg.frame.data, received, size);
		station_tell(station, &msg, MSG_FRAME);
	} else if (from != NULL &&
		   wire_check_route(header, htobe16(station->settings.id)) == DROP_NONE) {
		routed_input(station, from, memcpy(frame, received, size), size);
	}
}

void station_signal(struct station *station, const uint8_t mac[6], double dbm)
{
	const struct station_link *link = table_find(&station->links, mac);

	if (link != NULL)
		core_signal(station->core, station->now_us, link_monitor_hop(&link->monitor), dbm);
}

void station_transmitted(struct station *station, const uint8_t mac[6], bool delivered)
{
	struct station_link *link = table_find(&station->links, mac);

	if (link == NULL)
		return;
	link->radio_sent++;
	link->radio_failed += !delivered;
	link_monitor_count_radio_frames(&link->monitor, station->now_us, link->radio_sent,
					link->radio_failed);
	station->links_changed = true;
}

int64_t station_run(struct station *station)
{
	int64_t due_us;

	if (station->now_us >= station->measure_due_us) {
		station->measure_due_us += LOAD_MEASURE_US;
		links_measure(station);
		ingress_measure(station);
	}
	do {
		links_run(station);
		if (station->sets_changed)
			ingress_retry(station);
		due_us = core_run(station->core, station->now_us);
	} while (station->links_changed || station->sets_changed);
	return MIN(due_us, MIN(station->measure_due_us, station->links_due_us));
}

uint64_t station_discoveries(const struct station *station)
{
	return core_env(station->core)->counters.searches;
}

uint64_t station_split_packets(const struct station *station)
{
	return station->split_packets;
}

double station_link_lifetime_s(struct station *station, uint16_t node)
{
	return core_link_lifetime_s(station->core, station->now_us,
				    (struct hop){node, STATION_PORT, STATION_PORT});
}
