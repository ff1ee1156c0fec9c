#include "common/link/rating.h"

#define SMOOTH_OVER_US (500 * MSEC)
#define TOO_HIGH_BY 3

#define SURGE_GAIN 1.5
#define SURGE_PROOF 1.25

void rating_init(struct rating *rating, double configured_bps)
{
	*rating = (struct rating){
		.configured_bps = configured_bps,
		.surge_after_us = RATING_CERTAIN_US,
		.surge_us = NEVER,
		.updated_us = LONG_AGO,
	};
}

static void end_surge(struct rating *rating)
{
	rating->surge_us = NEVER;
	rating->full_us = 0;
	rating->surge_after_us = MIN(4 * rating->surge_after_us, 3600 * SEC);
}

static void judge_surge(struct rating *rating, const struct delivery *delivery, int64_t now_us)
{
	struct delivery_rates rates = delivery_rates(delivery, RATING_SURGE_US / 2);

	if ((double)delivery->last_queue_us > 8 * MSEC + 2 * delivery->jitter_us ||
	    rates.sent_bps > SURGE_PROOF * rates.received_bps) {
		end_surge(rating);
	} else if (now_us - rating->surge_us >= RATING_SURGE_US) {
		if (MIN(rates.sent_bps, rates.received_bps) >
		    SURGE_PROOF * rating->configured_bps) {
			rating->verdict = RATE_TOO_LOW;
			rating->most_bps = MAX(rating->most_bps, rates.received_bps);
		}
		end_surge(rating);
	}
}

static enum rate_verdict verdict_on_bottleneck(const struct rating *rating,
					       const struct capacity *capacity)
{
	if (rating->bottleneck_us < RATING_CERTAIN_US)
		return RATE_PLAUSIBLE;
	if (rating->configured_bps == 0)
		return capacity_needs_shaping(rating->most_bps, capacity->ceiling_bps)
			       ? RATE_ABSENT
			       : RATE_PLAUSIBLE;
	return TOO_HIGH_BY * rating->most_bps < rating->configured_bps ? RATE_TOO_HIGH
								       : RATE_PLAUSIBLE;
}

void rating_update(struct rating *rating, const struct capacity *capacity)
{
	const struct delivery *delivery = &capacity->delivery;
	int64_t now_us = delivery_past(delivery, 0)->sent_us;
	int64_t step_us = CLAMP(now_us - rating->updated_us, 0, SMOOTH_OVER_US);
	struct delivery_rates rates = delivery_rates(delivery, SMOOTH_OVER_US);

	rating->updated_us = now_us;
	rating->carried_bps += (MIN(rates.sent_bps, rates.received_bps) - rating->carried_bps) *
			       (double)step_us / SMOOTH_OVER_US;
	rating->most_bps = MAX(rating->most_bps, rating->carried_bps);
	if (capacity->proven_us == now_us || capacity->loss.limit_bps < 1.2 * rating->carried_bps)
		rating->bottleneck_us += step_us;
	if (rating->verdict == RATE_TOO_LOW)
		return;
	rating->verdict = verdict_on_bottleneck(rating, capacity);
	if (rating->surge_us != NEVER) {
		judge_surge(rating, delivery, now_us);
		return;
	}
	if (rating->configured_bps == 0 || capacity->shaping_bps < rating->configured_bps ||
	    rates.sent_bps < 0.9 * rating->configured_bps)
		return;
	rating->full_us += step_us;
	if (rating->full_us > rating->surge_after_us)
		rating->surge_us = delivery_past(delivery, 0)->answered_us;
}

double rating_shaping_bps(const struct rating *rating, const struct capacity *capacity,
			  int64_t now_us)
{
	bool surging = now_us >= rating->surge_us && now_us - rating->surge_us < RATING_SURGE_US;

	return surging ? SURGE_GAIN * rating->configured_bps : capacity->shaping_bps;
}
