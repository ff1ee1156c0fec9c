/* One radio's stations, and what they suggest about the link to a neighbour. */
#pragma once

#include "controlplane/radio/nl80211.h"

/* For a radio that knows no rate. Left alone, the link would be priced like a gigabit cable. */
#define UNKNOWN_RADIO_BPS 20e6

/* All zeroes is an empty one. The kernel limits a radio's stations. */
struct survey {
	struct station *stations;
	size_t count, room;
};

void survey_add(struct survey *survey, const struct station *station);

/* Always has a rate. That is 0 if the radio knows none, and the port has one of its own. */
struct station survey_hint(const struct survey *survey, const struct mac *neighbor,
			   bool port_has_rate);
