/* Smooths measurements of load. The link monitor and the protocol core must agree on this. */
#pragma once

#include "common/link/timers.h"

#define FULL_FRAME_BITS 12000

/* Preambles, contention and acknowledgements leave about this much of a radio's bit rate. */
#define MAC_EFFICIENCY 0.6

/* What contention, preambles and acknowledgement add to a frame on a shared channel, at least. */
#define CHANNEL_FRAME_BYTES 200

/* The weight of the newest measurement. On a slow link, one holds too few frames to go by. */
static inline float load_gain(double rate_bps, double seconds)
{
	return (float)MIN(0.6, rate_bps * seconds / (100 * FULL_FRAME_BITS));
}

static inline void load_smooth(float *average, double sample, float gain)
{
	*average += gain * ((float)sample - *average);
	if (sample == 0 && *average < 1e-4F)
		*average = 0;
}
