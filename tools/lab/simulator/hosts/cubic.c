/* CUBIC as Linux runs it: with HyStart, and with proportional rate reduction (RFC 6937). */
#include "tools/lab/medium/cubic_window.h"
#include "tools/lab/simulator/hosts/congestion.h"

#include <math.h>

struct cubic {
	struct congestion congestion;
	struct cubic_window window, before_loss;

	/* HyStart, for the present round trip */
	int64_t round_began_us, train_end_us, least_round_trip_us;
	unsigned int samples;

	/* For the present recovery */
	double flight_at_loss, delivered, allowed;
};

/* Slow start ends when acknowledgements fill half of a round trip, or when that has grown. */
static bool path_is_full(struct cubic *cubic, const struct ack_sample *ack)
{
	const int64_t least_us = ack->least_round_trip_us;

	if (ack->starts_round) {
		cubic->round_began_us = cubic->train_end_us = sim_now_us;
		cubic->least_round_trip_us = NEVER;
		cubic->samples = 0;
	}
	if (cubic->window.size < 16 || ack->round_trip_us == 0)
		return false;
	if (sim_now_us - cubic->train_end_us <= 2 * MSEC)
		cubic->train_end_us = sim_now_us;
	cubic->least_round_trip_us = MIN(cubic->least_round_trip_us, ack->round_trip_us);
	return cubic->train_end_us - cubic->round_began_us > least_us / 2 ||
	       (++cubic->samples >= 8 &&
		cubic->least_round_trip_us > least_us + CLAMP(least_us / 8, 4 * MSEC, 16 * MSEC));
}

static void reduce_gradually(struct cubic *cubic, const struct ack_sample *ack)
{
	const double target = cubic->window.slow_start_threshold;
	double more;

	cubic->delivered += ack->acked;
	if (ack->in_flight > target)
		more = ceil(cubic->delivered * target / cubic->flight_at_loss) - cubic->allowed;
	else
		more = MIN(target - ack->in_flight,
			   MAX(cubic->delivered - cubic->allowed, ack->acked) + 1);
	more = MAX(floor(more), cubic->allowed == 0);
	cubic->allowed += more;
	cubic->congestion.window = ack->in_flight + more;
}

static void take_ack(struct congestion *congestion, const struct ack_sample *ack)
{
	struct cubic *cubic = (struct cubic *)congestion;
	struct cubic_window *window = &cubic->window;

	if (ack->in_fast_recovery) {
		reduce_gradually(cubic, ack);
		return;
	}
	if (window->size < window->slow_start_threshold && path_is_full(cubic, ack))
		window->slow_start_threshold = window->size;
	if (ack->window_limited && ack->acked > 0)
		cubic_window_grow(window, sim_now_us, ack->least_round_trip_us, ack->acked);
	congestion->window = window->size;
}

static void take_event(struct congestion *congestion, enum congestion_event event,
		       unsigned int in_flight)
{
	struct cubic *cubic = (struct cubic *)congestion;

	if (event == CONGESTION_LOSS) {
		cubic->before_loss = cubic->window;
		cubic->flight_at_loss = cubic->window.size;
		cubic->delivered = cubic->allowed = 0;
		cubic_window_reduce(&cubic->window);
	} else if (event == CONGESTION_TIMEOUT) {
		cubic->window.size = 1;
		cubic->window.peak = 0;
		cubic->window.peak_us = 0;
	} else if (event == CONGESTION_FALSE_ALARM) {
		cubic->window = cubic->before_loss;
	}
	congestion->window = event == CONGESTION_LOSS ? in_flight + 1 : cubic->window.size;
}

struct congestion *cubic_create(int64_t round_trip_us)
{
	struct cubic *cubic = xcalloc(1, sizeof(*cubic));

	cubic->window = cubic_window_initial();
	cubic->congestion = (struct congestion){take_ack, take_event, cubic->window.size};
	return &cubic->congestion;
}
