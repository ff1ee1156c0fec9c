#include "tools/lab/medium/cross_traffic.h"

int64_t cross_traffic_next_us(struct cross_traffic *traffic, const struct schedule *schedule,
			      int64_t until_us)
{
	while (schedule->count > 0 && traffic->next_us < (double)until_us) {
		const int64_t next_us = (int64_t)traffic->next_us;
		const double rate_bps = schedule_value(schedule, &traffic->cursor, next_us);

		if (!traffic->downloading)
			traffic->window = cubic_window_initial();
		traffic->downloading = rate_bps == CROSS_TRAFFIC_TCP;
		if (rate_bps != 0)
			return next_us;
		traffic->next_us = (double)schedule_step_end_us(schedule, &traffic->cursor);
	}
	return NEVER;
}

/* The download sends one window in each round trip, evenly, and so needs no acknowledgements. */
void cross_traffic_sent(struct cross_traffic *traffic, const struct schedule *schedule, bool lost,
			int64_t round_trip_us)
{
	const int64_t now_us = (int64_t)traffic->next_us;

	if (!traffic->downloading) {
		traffic->next_us += 8.0 * CROSS_TRAFFIC_FRAME_BYTES * SEC /
				    schedule->steps[traffic->cursor.step].value;
		return;
	}
	if (now_us >= traffic->reduced_until_us && lost) {
		cubic_window_reduce(&traffic->window);
		traffic->reduced_until_us = now_us + round_trip_us;
	} else if (now_us >= traffic->reduced_until_us) {
		cubic_window_grow(&traffic->window, now_us, round_trip_us, 1);
	}
	traffic->next_us += (double)round_trip_us / traffic->window.size;
}
