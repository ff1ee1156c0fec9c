/*
 * One direction of an emulated link: a queue that a changing capacity drains, then loss, delay and
 * bunching. It keeps no frames and reads no clock. It only says when each frame arrives.
 */
#pragma once

#include "common/base/util.h"

/* In place of a time of arrival. */
#define MEDIUM_LOST (-1)
#define MEDIUM_OVERFLOW (-2)

struct medium_step {
	int64_t duration_us;
	double rate_bps;
};

struct medium_settings {
	/* They repeat, and one at least has a rate. Without any, the capacity is unlimited. */
	const struct medium_step *steps;
	size_t step_count;
	double queue_bytes;
	int64_t delay_us;
	int64_t jitter_us; /* added at random, evenly from 0 to this; frames stay in order */
	int64_t bunch_us;  /* frames arrive only at multiples of this */
	double loss;
	double loss_burst; /* the mean number lost in a row, or 0 for independent losses */
	uint64_t seed;
};

/* A place in the schedule, and what the link could have carried before it. */
struct medium_cursor {
	size_t step;
	int64_t start_us;
	double start_bytes;
};

struct medium {
	struct medium_settings settings;
	struct medium_cursor present, tail;
	double booked_bytes; /* the capacity, since the start, that is used up or has passed */
	int64_t sent_us;     /* when the last frame leaves the queue */
	int64_t arrival_us;
	uint64_t random;
	bool losing;
};

/*
 * Starts the schedule now, in a medium that is zeroed or in use. Frames that are under way keep
 * their times. The steps stay the caller's.
 */
void medium_configure(struct medium *medium, const struct medium_settings *settings,
		      int64_t now_us);

/* When a frame arrives. `now_us` must not go back. */
int64_t medium_send(struct medium *medium, int64_t now_us, unsigned int bytes);
