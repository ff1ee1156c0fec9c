/* CUBIC's congestion window, in segments (RFC 9438). */
#pragma once

#include "common/base/util.h"

struct cubic_window {
	double size, slow_start_threshold;
	double peak;      /* W_max: the size at the last loss */
	double reno_size; /* W_est: what Reno would have by now */
	int64_t peak_us;  /* when the curve reaches the peak; 0 before the first growth after a loss
			   */
};

struct cubic_window cubic_window_initial(void);
void cubic_window_grow(struct cubic_window *window, int64_t now_us, int64_t round_trip_us,
		       unsigned int acked);
void cubic_window_reduce(struct cubic_window *window);
