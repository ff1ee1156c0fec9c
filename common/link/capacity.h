/*
 * What a link carries now, below its ceiling, and how much may be sent into it.
 *
 * While a queue stands in the link, the rate of arrival is its capacity. The sender is paced around
 * that rate, so that a short queue remains: the link is then never idle, and a change either way
 * shows within a round trip. A limit on the bytes in flight stops the sender when the link pauses.
 *
 * A box that stalls, or a radio that scans, holds frames up too. So the pace reacts at once, but
 * the rate that the link is priced by falls only when the link has kept delivering from its queue
 * for a while. If the queue goes before that, or if sending less does not shorten it, the pace
 * returns to where it was.
 */
#pragma once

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
	int64_t drained_us;  /* when the queue was last let run dry */

	int64_t cut_us; /* since when a queue has ignored our sending less, or NEVER */
	int64_t cut_queue_us;
	double uncut_bps;

	struct delivery delivery;
	struct loss loss;
};

void capacity_init(struct capacity *link, double ceiling_bps);

/* An estimate at the old ceiling follows the new one. */
void capacity_set_ceiling(struct capacity *link, double ceiling_bps, bool is_rated);

/* Frames have been lost for their size, so any cut that their loss caused is undone. */
void capacity_excuse_loss(struct capacity *link);

/* Returns false if the sample told nothing. */
bool capacity_update(struct capacity *link, const struct delivery_sample *sample);

/* Whether the link has lately held our traffic back by itself. */
bool capacity_is_variable(const struct capacity *link, int64_t now_us);

/* Whether a link with no configured rate is slow enough to be shaped all the same. */
bool capacity_needs_shaping(double rate_bps, double ceiling_bps);

/* How much data should wait in our own queue, to fill the link when it next speeds up. */
int64_t capacity_reserve_us(const struct capacity *link);

/* The most bytes that should be in flight, if an echo tells of their arrival this often. */
double capacity_window_bytes(const struct capacity *link, int64_t feedback_us);
