#include "controlplane/radio/survey.h"

#include "common/base/util.h"

#include <math.h>

void survey_add(struct survey *survey, const struct station *station)
{
	if (survey->count == survey->room) {
		survey->room = 2 * survey->room + 8;
		survey->stations = xrealloc(survey->stations, survey->room * sizeof(*station));
	}
	survey->stations[survey->count++] = *station;
}

/*
 * A neighbour that is no station lies behind one: an access point, or an 802.11s peer. Which one
 * only a privileged process may ask, and its signal and counts would not describe the whole way.
 */
static struct station station_or_relayed(const struct survey *survey, const struct mac *neighbor)
{
	double best_bps = NAN;

	for (size_t i = 0; i < survey->count; i++) {
		if (mac_equal(&survey->stations[i].mac, neighbor))
			return survey->stations[i];
		best_bps = fmax(best_bps, survey->stations[i].rate_bps);
	}
	/* A frame that is passed on takes the channel at least twice. */
	return (struct station){.mac = *neighbor, .rate_bps = 0.5 * best_bps, .signal_dbm = NAN};
}

struct station survey_hint(const struct survey *survey, const struct mac *neighbor,
			   bool port_has_rate)
{
	struct station hint = station_or_relayed(survey, neighbor);

	if (isnan(hint.rate_bps))
		hint.rate_bps = port_has_rate ? 0 : UNKNOWN_RADIO_BPS;
	return hint;
}
