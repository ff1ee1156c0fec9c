#include "common/link/sending.h"

#include "common/link/repair.h"

/* Between switching a shaper on and off again, so that a rate at the edge does not toggle it. */
#define SHAPER_HYSTERESIS 1.3

#define REPAIR_FROM_LOSS 0.001

void sending_update(struct sending *sending, const struct echo_session *echo,
		    struct sending_context context, int64_t now_us)
{
	const struct capacity *capacity = &echo->capacity;
	double rate_bps = capacity->rate_bps / (sending->needs_shaper ? SHAPER_HYSTERESIS : 1);

	sending->needs_shaper = capacity_needs_shaping(rate_bps, capacity->ceiling_bps) ||
				capacity->foreign.delay_us > 0;

	if (capacity->loss.share >= REPAIR_FROM_LOSS &&
	    capacity->delivery.round_trip_us <= REPAIR_ROUND_TRIP_MAX_US) {
		sending->lossy_us = now_us;
		sending->asks_repair = true;
	}
	/* Only the shaper sees all of a link's frames in order. */
	sending->asks_repair &= context.may_repair && (context.has_rate || sending->needs_shaper) &&
				now_us - sending->lossy_us < REPAIR_ASKED_US;
	/* Behind a long queue, each loss would hold everything up for that long. */
	sending->asks_repair &= echo->liveness.rtt_us <= 2 * REPAIR_ROUND_TRIP_MAX_US;

	if (context.peer_asks_repair) {
		sending->peer_asked_us = now_us;
		sending->grants_repair = true;
	}
	sending->grants_repair &=
		context.may_repair && now_us - sending->peer_asked_us < REPAIR_GRANTED_US;
}

bool sending_repairs(const struct sending *sending, const struct echo_session *echo)
{
	return sending->asks_repair && echo->peer_repairs;
}

double sending_flow_loss(const struct sending *sending, const struct echo_session *echo)
{
	double loss = echo->capacity.loss.share;

	return sending_repairs(sending, echo) ? repair_residual_loss(loss) : loss;
}

/* How long the newest frame that is known to have arrived has been gone. */
static int64_t unconfirmed_us(const struct echo_session *echo, int64_t now_us)
{
	return now_us - MAX(delivery_past(&echo->capacity.delivery, 0)->sent_us,
			    echo->liveness.active_since_us);
}

/* A steady link needs no limit, and none can be kept without regular echoes. */
static bool limits_flight(const struct echo_session *echo, int64_t now_us)
{
	const struct liveness *liveness = &echo->liveness;

	/* A link that stays silent may be the last path, and dead only on the way back. */
	if (liveness->demand_mode || liveness->state == LINK_DOWN ||
	    unconfirmed_us(echo, now_us) >
		    LINK_LATE_MAX_US + (int64_t)foreign_allowance_us(&echo->capacity.foreign))
		return false;
	if (!liveness_active(liveness, now_us) || echo->capacity.delivery.count == 0)
		return false;
	return capacity_is_variable(&echo->capacity, now_us) ||
	       pauses_timeout_us(&liveness->pauses, now_us) > 0;
}

struct pacing sending_pacing(const struct sending *sending, const struct echo_session *echo,
			     int64_t now_us)
{
	const struct capacity *capacity = &echo->capacity;
	const struct liveness *liveness = &echo->liveness;
	struct pacing pacing = {
		.rate_bps = rating_shaping_bps(&echo->rating, capacity, now_us),
		.ceiling_bps = capacity->ceiling_bps,
		.reserve_bytes = capacity_reserve_bytes(capacity, now_us),
		.paused = liveness->paused,
		.slower_echoes = liveness_slower_echoes(capacity->rate_bps),
		.numbers_frames = sending_repairs(sending, echo),
		.awaits_numbers = sending->grants_repair,
		.round_trip_us = MIN(liveness->rtt_us, 2 * REPAIR_ROUND_TRIP_MAX_US),
	};

	if (limits_flight(echo, now_us)) {
		double window = capacity_window_bytes(capacity, liveness_feedback_us(liveness));

		pacing.sent_limit_bytes = delivery_past(&capacity->delivery, 0)->sent_bytes +
					  (uint32_t)MIN(window, INT32_MAX / 2);
		pacing.paused |= unconfirmed_us(echo, now_us) >
				 (int64_t)(capacity->delivery.round_trip_us +
					   foreign_allowance_us(&capacity->foreign)) +
					 LINK_LATE_US + liveness_feedback_us(liveness);
		/* The limit lapses, so that a stall of this thread does not stall the link. */
		pacing.limit_until_us = now_us + 4 * liveness->interval_us;
	}
	if (foreign_is_hushed(&capacity->foreign)) {
		pacing.sent_limit_bytes = delivery_past(&capacity->delivery, 0)->sent_bytes;
		pacing.limit_until_us = foreign_deadline(&capacity->foreign);
	}
	return pacing;
}
