#include "common/link/radio_rate.h"

/* As for a port's rate_mbps. */
#define LEAST_BPS 10e3

#define SPAN_US (250 * MSEC)
#define FULL_SHARE 0.9
#define HEADROOM 1.25

void radio_rate_report(struct radio_rate *rate, double bps, const struct capacity *capacity)
{
	if (bps <= 0) {
		*rate = (struct radio_rate){0};
		return;
	}
	bps = MAX(bps, LEAST_BPS);
	if (bps < rate->reported_bps || rate->reported_bps == 0)
		rate->fell_us = delivery_past(&capacity->delivery, 0)->sent_us;
	/* A radio that raises its rate may be catching up with what was measured. */
	rate->bps = bps < rate->reported_bps ? bps * (rate->bps / rate->reported_bps)
					     : MAX(bps, rate->bps);
	rate->reported_bps = bps;
}

bool radio_rate_update(struct radio_rate *rate, const struct capacity *capacity)
{
	struct delivery_rates rates = delivery_rates(&capacity->delivery, SPAN_US);
	double carried_bps = MIN(rates.sent_bps, rates.received_bps);
	bool has_room =
		capacity->calm_us != NEVER && rates.received_bps > FULL_SHARE * rates.sent_bps;
	double proven_bps = has_room ? HEADROOM * carried_bps : carried_bps;

	if (rate->reported_bps == 0 || rate->bps > capacity->ceiling_bps)
		return false;
	/* What the link carried before the fall does not contradict it. */
	if (delivery_past(&capacity->delivery, 0)->sent_us - rate->fell_us < 2 * SPAN_US)
		return false;
	if (carried_bps < FULL_SHARE * rate->bps || proven_bps <= rate->bps)
		return false;
	rate->bps = proven_bps;
	return true;
}
