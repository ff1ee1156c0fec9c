#include "controlplane/radio/station_list.h"

#include "common/base/util.h"

#include <math.h>

void station_list_add(struct station_list *list, const struct station *station)
{
	if (list->count == list->room) {
		list->room = 2 * list->room + 8;
		list->stations = xrealloc(list->stations, list->room * sizeof(*station));
	}
	list->stations[list->count++] = *station;
}

/*
 * A neighbour that is no station lies behind one: an access point, or an 802.11s peer. Only a
 * privileged process may ask which, and its signal and counts would not describe the whole way.
 */
static struct station station_or_relayed(const struct station_list *list,
					 const struct mac *neighbor)
{
	double best_bps = NAN;

	for (size_t i = 0; i < list->count; i++) {
		if (mac_equal(&list->stations[i].mac, neighbor))
			return list->stations[i];
		best_bps = fmax(best_bps, list->stations[i].rate_bps);
	}
	/* A frame that is passed on takes the channel at least twice. */
	return (struct station){.mac = *neighbor, .rate_bps = 0.5 * best_bps, .signal_dbm = NAN};
}

struct station station_list_hint(const struct station_list *list, const struct mac *neighbor,
				 bool port_has_rate)
{
	struct station hint = station_or_relayed(list, neighbor);

	if (isnan(hint.rate_bps))
		hint.rate_bps = port_has_rate ? 0 : UNKNOWN_RADIO_BPS;
	return hint;
}
