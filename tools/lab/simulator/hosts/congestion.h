/* What a TCP sender asks of its congestion control. Amounts are in segments. */
#pragma once

#include "tools/lab/simulator/world/clock.h"

/* What one acknowledgement has shown. */
struct ack_sample {
	unsigned int acked, lost;
	unsigned int in_flight; /* without those */
	uint64_t delivered;     /* so far */
	bool starts_round;      /* it is for a segment that was sent in the last round */
	double delivery_rate;   /* a second; 0 if it cannot be told */
	int64_t round_trip_us;  /* 0 likewise */
	int64_t least_round_trip_us;
	bool in_fast_recovery;
	bool window_limited; /* the sender had more to send than the window allowed */
};

enum congestion_event {
	CONGESTION_LOSS,
	CONGESTION_TIMEOUT,
	CONGESTION_RECOVERED,
	CONGESTION_FALSE_ALARM, /* nothing had been lost after all */
};

/* The start of each algorithm's own state, which is released with free(). */
struct congestion {
	void (*take_ack)(struct congestion *congestion, const struct ack_sample *ack);
	void (*take_event)(struct congestion *congestion, enum congestion_event event,
			   unsigned int in_flight);
	double window;
	double pacing_rate; /* a second; 0 for none */
};

/* A sender that is paced sends a millisecond's worth at once. */
static inline unsigned int congestion_burst(const struct congestion *congestion)
{
	return CLAMP((unsigned int)(congestion->pacing_rate / 1000), 2, 45);
}

struct congestion *cubic_create(int64_t round_trip_us);
struct congestion *bbr_create(int64_t round_trip_us);
