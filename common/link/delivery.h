/*
 * What the stamps on our echoes say of a link's recent past: how long frames queue in it, and how
 * fast they go in and come out.
 */
#pragma once

#include "common/link/timers.h"

#define DELIVERY_SAMPLES 32

/* One echo. The counters and the neighbour's clock wrap. */
struct delivery_sample {
	int64_t sent_us;
	int64_t answered_us;
	uint32_t sent_bytes;
	uint32_t received_us;
	uint32_t received_bytes;
	bool paced;      /* our shaper was on as the echo left */
	bool backlogged; /* and data waited in it */
};

struct delivery {
	int64_t queue_us;        /* the wait in the link, with jitter filtered out */
	int64_t last_queue_us;   /* of the last echo alone */
	double jitter_us;        /* how much that wait differs from one echo to the next */
	double bunching_us;      /* the mean of what is filtered out */
	double round_trip_us;    /* without that wait */
	double return_jitter_us; /* its mean deviation */
	int64_t arrival_gap_us;  /* between the last two, at the neighbour */

	struct delivery_sample samples[DELIVERY_SAMPLES];
	uint64_t count;
	uint32_t clock_offset_us;
	int32_t base_delay_us[2]; /* the least one-way delay, in this period and the last */
	int64_t base_since_us;
};

struct delivery_rates {
	double sent_bps, received_bps;
	double lost_share;
	bool backlogged; /* for nearly all of the time */
};

/* Returns false if the sample is the first since either end started, and so tells nothing. */
bool delivery_add(struct delivery *link, const struct delivery_sample *sample);

static inline const struct delivery_sample *delivery_past(const struct delivery *link,
							  unsigned int age)
{
	return &link->samples[(link->count - 1 - age) % DELIVERY_SAMPLES];
}

/* Over the latest arrivals that span this long, or all that are remembered. */
struct delivery_rates delivery_rates(const struct delivery *link, int64_t span_us);
