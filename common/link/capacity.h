/*
 * What a link carries now, below its configured ceiling.
 *
 * The neighbour stamps each echo with its clock and the bytes that it has received. While a queue
 * stands in the link, or it loses much of what we send, the rate of arrival is its capacity, and
 * the estimate is cut to that.
 *
 * A cut is on trial at first. It is undone if sending less does not help, since the cause was then
 * not our load. It is also undone if the queue goes before the link has shown a steady rate, since
 * a neighbour that stalls, or a radio that scans, delays frames too.
 */
#pragma once

#include "common/base/util.h"

/* One echo. The counters and the neighbour's clock wrap. */
struct capacity_sample {
	int64_t sent_us;
	uint32_t sent_bytes;
	uint32_t received_us;
	uint32_t received_bytes;
};

struct capacity {
	double ceiling_bps;
	double rate_bps;    /* the estimate, to price the link by */
	double shaping_bps; /* lower while the link's own queue drains */
	int64_t queue_us;   /* the wait in that queue */

	struct capacity_sample first; /* of the present window */
	bool started;
	uint32_t clock_offset_us;
	int32_t window_delay_us;
	int32_t base_delay_us[2]; /* the least one-way delay, in this period and the last */
	int64_t base_since_us;
	double base_loss;

	double limit_bps; /* the rate at which the link was last congested */
	double uncut_bps; /* the estimate before the cut that is on trial */
	int64_t cut_us;   /* NEVER unless one is */
	int64_t cut_queue_us;
	bool cut_proven;
	int64_t congested_us;                       /* the last window with a cut on trial */
	unsigned int lossy_windows, queued_windows; /* in a row */

	unsigned int agreeing_windows; /* queued ones near `bottleneck_bps`, less the others */
	double bottleneck_bps;
	int64_t link_limited_us; /* the last queued window that delivered less than was sent */
};

void capacity_init(struct capacity *link, double ceiling_bps);

/* An estimate at the old ceiling follows the new one. */
void capacity_set_ceiling(struct capacity *link, double ceiling_bps);
void capacity_update(struct capacity *link, const struct capacity_sample *sample);
