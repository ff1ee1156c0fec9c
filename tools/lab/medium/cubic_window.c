#include "tools/lab/medium/cubic_window.h"

#include <math.h>

static const double beta = 0.7, segments_per_cubed_second = 0.4;

struct cubic_window cubic_window_initial(void)
{
	return (struct cubic_window){.size = 10, .slow_start_threshold = INFINITY};
}

void cubic_window_grow(struct cubic_window *window, int64_t now_us, int64_t round_trip_us,
		       unsigned int acked)
{
	double past_peak_s, target;

	if (window->size < window->slow_start_threshold) {
		window->size = MIN(window->size + acked, window->slow_start_threshold);
		return;
	}
	if (window->peak_us == 0) {
		window->peak = MAX(window->peak, window->size);
		window->peak_us = now_us + (int64_t)(SEC * cbrt((window->peak - window->size) /
								segments_per_cubed_second));
		window->reno_size = window->size;
	}
	past_peak_s = (double)(now_us + round_trip_us - window->peak_us) / SEC;
	target = window->peak + segments_per_cubed_second * past_peak_s * past_peak_s * past_peak_s;
	window->reno_size += 3 * (1 - beta) / (1 + beta) * acked / window->size;
	target = CLAMP(target, window->size, 1.5 * window->size);
	window->size += (target - window->size) * MIN(acked / window->size, 1);
	window->size = MAX(window->size, window->reno_size);
}

void cubic_window_reduce(struct cubic_window *window)
{
	/* Fast convergence: a flow whose share is shrinking makes more room. */
	window->peak = window->size * (window->size < window->peak ? (1 + beta) / 2 : 1);
	window->size = window->slow_start_threshold = MAX(beta * window->size, 2);
	window->peak_us = 0;
}
