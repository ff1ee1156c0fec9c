/* One radio's stations, and what they suggest about the link to a neighbour. */
#pragma once

#include "controlplane/radio/nl80211.h"

/* For a radio that knows no rate. Left alone, the link would be priced like a gigabit cable. */
#define UNKNOWN_RADIO_BPS 20e6

/* All zeroes is an empty one. The kernel limits a radio's stations. */
struct station_list {
	struct station *stations;
	size_t count, room;
};

void station_list_add(struct station_list *list, const struct station *station);

/* Always has a rate. That is 0 if the radio knows none, and the port has one of its own. */
struct station station_list_hint(const struct station_list *list, const struct mac *neighbor,
				 bool port_has_rate);
