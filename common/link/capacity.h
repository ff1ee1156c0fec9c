/*
 * What a link carries now, below its ceiling, and how much may be sent into it.
 *
 * While a queue stands in the link, the rate of arrival is its capacity. The sender is paced around
 * that rate, so that a short queue remains: the link is then never idle, and a change either way
 * shows within a round trip. A limit on the bytes in flight stops the sender when the link pauses.
 *
 * A box that stalls, or a radio that scans, holds frames up too. So the pace reacts at once, but
 * the rate that the link is priced by falls only when the link has kept delivering from its queue
 * for a while. If the queue goes before that, or if a hush shows that it is another's, the pace
 * returns to where it was.
 */
#pragma once

#include "common/link/foreign.h"
#include "common/link/loss.h"

struct capacity {
	double ceiling_bps;
	bool is_unrated;    /* the ceiling is only the port's own speed */
	bool is_full;       /* data waited for it at the last sample, and not just for a pause */
	double rate_bps;    /* the mean, to price the link by */
	double shaping_bps; /* the pace */
	double present_bps; /* what the link delivered when it was last busy */

	int64_t evidence_us; /* how long it has lately been the bottleneck */
	double busy_bps;     /* its mean rate meanwhile */
	int64_t proven_us;   /* when that evidence last sufficed */
	int64_t calm_us;     /* when the present lack of a queue began, or NEVER */
	int64_t standing_us; /* when the present excess of queue began, or NEVER */
	int64_t empty_us;    /* when an echo last met none */
	double buffer_us;    /* its queue when it last overflowed, and ever more since */
	double best_bps;     /* the most that it has ever delivered */
	double peak_bps;     /* the most that it has lately delivered */
	double uncut_bps;    /* its rate before the cuts that no hush has borne out */

	struct delivery delivery;
	struct foreign foreign;
	struct loss loss;
};

void capacity_init(struct capacity *link, double ceiling_bps);

/* An estimate at the old ceiling follows the new one. */
void capacity_set_ceiling(struct capacity *link, double ceiling_bps, bool is_rated);

/* It has been measured otherwise than by load. */
void capacity_set_rate(struct capacity *link, double rate_bps);

/* Frames have been lost for their size, so any cut that their loss caused is undone. */
void capacity_excuse_loss(struct capacity *link);

/* Returns false if the sample told nothing. */
bool capacity_update(struct capacity *link, const struct delivery_sample *sample);

/* Whether the link has lately held our traffic back by itself. */
bool capacity_is_variable(const struct capacity *link, int64_t now_us);

/* Whether a link with no configured rate is slow enough to be shaped all the same. */
bool capacity_needs_shaping(double rate_bps, double ceiling_bps);

/* How much of one flow may wait in our own queue, to fill the link when the flow backs off. */
double capacity_reserve_bytes(const struct capacity *link, int64_t now_us);

/* The most bytes that should be in flight, if an echo tells of their arrival this often. */
double capacity_window_bytes(const struct capacity *link, int64_t feedback_us);
