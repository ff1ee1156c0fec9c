/* Reads a station's signal, rate and frame counts out of the kernel's nl80211 messages. */
#pragma once

#include "common/base/address.h"

#include <libmnl/libmnl.h>

struct station {
	struct mac mac;
	unsigned int ifindex;
	double rate_bps;   /* NAN if not reported */
	double signal_dbm; /* likewise */
	bool counts_frames;
	uint32_t sent, failed;
};

/* Both build a request in `buffer`, which has room for 64 bytes. */
struct nlmsghdr *nl80211_ask_family(void *buffer);
struct nlmsghdr *nl80211_ask_stations(void *buffer, uint16_t family, unsigned int ifindex);

/* The family's number from the controller's answer, or 0. */
uint16_t nl80211_read_family(const struct nlmsghdr *message);

/* Returns false if the message describes no station that frames are sent straight to. */
bool nl80211_read_station(const struct nlmsghdr *message, struct station *station);

/* Whether the message ends a list of stations. The index is 0 if the interface is no radio. */
bool nl80211_read_end(const struct nlmsghdr *message, unsigned int *radio_ifindex);
