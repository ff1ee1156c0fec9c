/*
 * Whether a port's configured rate fits a link, judged under load.
 *
 * A rate that is too high or absent shows as a link that is full well below its ceiling. One that
 * is too low shows only if it is exceeded, so a link that stays full at that rate gets a brief
 * surge. The rate may be a deliberate limit, so it is only reported, and stays in force.
 */
#pragma once

#include "common/ipc/rate_verdict.h"
#include "common/link/capacity.h"

struct rating {
	double configured_bps; /* 0 if there is none */
	enum rate_verdict verdict;
	double carried_bps, most_bps; /* smoothed, and its peak */
	int64_t bottleneck_us;        /* how long, in all, the link has held us back */
	int64_t full_us;              /* how long the configured rate has, since the last surge */
	int64_t surge_after_us;       /* it grows with each, to an hour */
	int64_t surge_us;             /* when the present one began, or NEVER */
	int64_t updated_us;
};

void rating_init(struct rating *rating, double configured_bps);

/* After each of the capacity's samples. */
void rating_update(struct rating *rating, const struct capacity *capacity);

/* The rate to send at: the capacity's pace, but for a surge. */
double rating_shaping_bps(const struct rating *rating, const struct capacity *capacity,
			  int64_t now_us);
