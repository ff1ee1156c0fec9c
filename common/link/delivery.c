#include "common/link/delivery.h"

#include <math.h>
#include <stdlib.h>

static int32_t delay_of(const struct delivery *link, const struct delivery_sample *sample)
{
	return (int32_t)(sample->received_us - (uint32_t)sample->sent_us - link->clock_offset_us);
}

/* The least of the last two arrivals. Echoes that a radio has bunched are one arrival. */
static int32_t filtered_delay_us(const struct delivery *link)
{
	const uint32_t newest_us = delivery_past(link, 0)->received_us;
	int32_t least_us = INT32_MAX;

	for (unsigned int age = 0; age < MIN(DELIVERY_SAMPLES, link->count); age++) {
		least_us = MIN(least_us, delay_of(link, delivery_past(link, age)));
		if (newest_us - delivery_past(link, age)->received_us >= MSEC)
			break;
	}
	return least_us;
}

static int32_t follow_base_delay(struct delivery *link, int64_t now_us, int32_t delay_us)
{
	int32_t *base_us = link->base_delay_us;

	if (now_us - link->base_since_us > BASE_DELAY_US) {
		base_us[1] = base_us[0];
		base_us[0] = delay_us;
		link->base_since_us = now_us;
	}
	base_us[0] = MIN(base_us[0], delay_us);
	return MIN(base_us[0], base_us[1]);
}

/* A neighbour that restarted has a new clock and new counters. */
static bool has_restarted(const struct delivery *link, const struct delivery_sample *sample)
{
	return (int32_t)(sample->received_bytes - delivery_past(link, 0)->received_bytes) < 0 ||
	       llabs(delay_of(link, sample)) > 600 * SEC;
}

/* One pause or stall must not outweigh all the other samples. */
static void smooth(double *mean_us, double sample_us)
{
	*mean_us += (1.0 / 32) * (MIN(sample_us, 4 * *mean_us + 5 * MSEC) - *mean_us);
}

/* A queue that grows or drains steadily is no jitter. */
static double jitter_of(const struct delivery *link)
{
	const double step_us =
		delay_of(link, delivery_past(link, 0)) - delay_of(link, delivery_past(link, 1));
	const double before_us = link->count > 2 ? delay_of(link, delivery_past(link, 1)) -
							   delay_of(link, delivery_past(link, 2))
						 : 0;

	return MIN(fabs(step_us), fabs(step_us - before_us));
}

bool delivery_add(struct delivery *link, const struct delivery_sample *sample)
{
	const struct delivery_sample *last = delivery_past(link, 0);
	int64_t delay_us, base_us;
	double trip_us;

	if (link->count == 0 || has_restarted(link, sample)) {
		*link = (struct delivery){
			.round_trip_us = (double)(sample->answered_us - sample->sent_us),
			.samples = {*sample},
			.count = 1,
			.clock_offset_us = sample->received_us - (uint32_t)sample->sent_us,
			.base_since_us = sample->sent_us,
		};
		return false;
	}
	link->samples[link->count++ % DELIVERY_SAMPLES] = *sample;
	delay_us = delay_of(link, sample);
	base_us = follow_base_delay(link, sample->sent_us, (int32_t)delay_us);
	link->queue_us = MAX(filtered_delay_us(link) - base_us, 0);
	link->last_queue_us = delay_us - base_us;
	smooth(&link->bunching_us, (double)(link->last_queue_us - link->queue_us));
	link->arrival_gap_us = MAX((int32_t)(sample->received_us - last->received_us), 0);
	smooth(&link->jitter_us, jitter_of(link));
	trip_us = (double)MAX(sample->answered_us - sample->sent_us - (delay_us - base_us), 0);
	smooth(&link->return_jitter_us, fabs(trip_us - link->round_trip_us));
	smooth(&link->round_trip_us, trip_us);
	return true;
}

struct delivery_rates delivery_rates(const struct delivery *link, int64_t span_us)
{
	const struct delivery_sample *last = delivery_past(link, 0), *first = last;
	unsigned int age, backlogged = last->backlogged;

	for (age = 1; age < MIN(DELIVERY_SAMPLES, link->count) &&
		      (age <= 2 || last->received_us - first->received_us < span_us);
	     age++) {
		first = delivery_past(link, age);
		backlogged += first->backlogged;
	}
	return (struct delivery_rates){
		.backlogged = 4 * backlogged >= 3 * age,
		.lost_share = 1 - (double)(last->received_bytes - first->received_bytes) /
					  MAX(last->sent_bytes - first->sent_bytes, 1),
		.sent_bps = 8.0 * SEC * (last->sent_bytes - first->sent_bytes) /
			    (double)MAX(last->sent_us - first->sent_us, 1),
		.received_bps = 8.0 * SEC * (last->received_bytes - first->received_bytes) /
				MAX(last->received_us - first->received_us, 1),
	};
}
