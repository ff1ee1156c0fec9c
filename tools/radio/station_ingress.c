#include "tools/radio/station_ingress.h"

#include "tools/radio/station_links.h"

#include <netinet/ip.h>
#include <stdlib.h>

void ingress_set_prefix(struct station *station, const struct msg_prefix *update)
{
	struct msg_prefix *entry = table_get(&station->prefixes, &update->prefix);

	if (entry != NULL && (entry->target = update->target) == TARGET_NONE)
		table_remove(&station->prefixes, entry);
}

static void remove_set(struct station *station, struct station_set *set)
{
	path_manager_free(&set->manager);
	table_remove(&station->sets, set);
}

void ingress_set_paths(struct station *station, const struct msg_pathset *update)
{
	struct station_set *set = table_get(&station->sets, &update->key);

	if (set == NULL)
		return;
	if (update->count == 0) {
		remove_set(station, set);
		return;
	}
	set->manager.usage_count = 1;
	set->manager.usage[0] = &set->usage;
	path_manager_update(&set->manager, &set->table, update);
	station->sets_changed = true;
}

struct set_view {
	const struct station *station;
	const struct station_set *set;
};

static bool first_link_works(const void *context, uint8_t slot)
{
	const struct set_view *set_view = context;
	const struct station_link *first =
		links_find(set_view->station, set_view->set->manager.slots[slot].route.hops[0]);

	return first != NULL && link_monitor_state(&first->monitor) != LINK_DOWN;
}

static void send_on_set(struct station *station, struct station_set *set, const uint8_t *packet,
			size_t size, uint32_t flow_hash)
{
	uint8_t frame[STATION_FRAME_MAX];
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	const struct set_view set_view = {station, set};
	/* Simulated gateways do no NAT, so no flow is pinned to one. */
	uint8_t slot = path_choose(&set->table, &set->usage, (struct path_packet){flow_hash, size},
				   station->now_us);
	const struct route *route;
	struct station_link *first;
	size_t total;

	if (!first_link_works(&set_view, slot))
		slot = path_detour(&set->table, flow_hash, slot, first_link_works, &set_view);
	route = &set->manager.slots[slot].route;
	total = sizeof(struct ethernet) + size +
		wire_build(header, PAYLOAD_IPV4, station->settings.id, route);
	header->flow_hash_be = htobe32(flow_hash);
	header->payload_length_be = htobe16(size);
	memcpy(wire_payload(header), packet, size);
	station->split_packets +=
		slot != set->last_slot && set->manager.weights[set->last_slot] > 0;
	set->last_slot = slot;
	set->usage.paths[slot].packets++;
	set->usage.paths[slot].bytes += total;
	first = links_find(station, route->hops[0]);
	if (first != NULL)
		links_transmit(station, first, frame, total);
}

/* Returns false if the packet must wait for discovery. Every prefix here is a host's. */
static bool try_to_send(struct station *station, const uint8_t *packet, size_t size,
			uint32_t flow_hash)
{
	struct prefix destination = prefix_make(4, packet + offsetof(struct iphdr, daddr), 32);
	const struct msg_prefix *entry = table_find(&station->prefixes, &destination);
	struct station_set *set;
	struct msg msg;

	if (entry == NULL)
		return true;
	msg.miss = (struct pathset_key){entry->target};
	set = table_find(&station->sets, &msg.miss);
	if (set != NULL)
		send_on_set(station, set, packet, size, flow_hash);
	else
		station_tell(station, &msg, MSG_MISS);
	return set != NULL;
}

void ingress_send(struct station *station, const uint8_t *packet, size_t size, uint32_t flow_hash)
{
	struct waiting_packet **last = &station->waiting;

	if (try_to_send(station, packet, size, flow_hash) ||
	    station->waiting_count == PENDING_PER_SET_MAX)
		return;
	while (*last != NULL)
		last = &(*last)->next;
	*last = xcalloc(1, sizeof(**last) + size);
	**last = (struct waiting_packet){NULL, station->now_us + PENDING_WAIT_US, flow_hash, size};
	memcpy((*last)->data, packet, size);
	station->waiting_count++;
}

void ingress_retry(struct station *station)
{
	struct waiting_packet **at = &station->waiting, *packet;

	station->sets_changed = false;
	while ((packet = *at) != NULL) {
		if (station->now_us < packet->expires_us &&
		    !try_to_send(station, packet->data, packet->size, packet->flow_hash)) {
			at = &packet->next;
			continue;
		}
		*at = packet->next;
		station->waiting_count--;
		free(packet);
	}
}

void ingress_measure(struct station *station)
{
	struct station_set *set;
	struct msg msg;

	ingress_retry(station);
	TABLE_FOREACH(set, &station->sets) {
		if (!path_manager_measure(&set->manager, &set->table, station->now_us))
			continue;
		path_manager_report(&set->manager, &set->table, &msg.usage);
		station_tell(station, &msg, MSG_USAGE);
	}
}

void ingress_free(struct station *station)
{
	struct station_set *set;

	station->now_us = NEVER;
	ingress_retry(station);
	TABLE_FOREACH_REVERSE(set, &station->sets)
		remove_set(station, set);
	table_clear(&station->sets);
	table_clear(&station->prefixes);
}
