/*
 * One direction of an emulated link: a queue that a changing capacity drains, then loss, delay and
 * bunching. It keeps no frames and reads no clock. It only says when each frame arrives.
 */
#pragma once

#include "tools/lab/medium/cross_traffic.h"

/* In place of a time of arrival. */
#define MEDIUM_LOST (-1)
#define MEDIUM_OVERFLOW (-2)

struct medium_settings {
	struct schedule capacity_bps; /* some step is above 0; without steps it is unlimited */
	double queue_bytes;
	struct schedule cross_traffic_bps; /* needs a limited capacity */
	struct schedule dropouts;          /* every frame is lost while it is not 0 */
	struct schedule added_delay_us;
	int64_t delay_us;
	int64_t jitter_us; /* added at random, evenly from 0 to this; frames stay in order */
	int64_t bunch_us;  /* frames arrive only at multiples of this */
	double loss;
	double loss_burst; /* the mean number lost in a row, or 0 for independent losses */
	uint64_t seed;
};

/* A place in the capacity's schedule, and what the link could have carried before it. */
struct capacity_cursor {
	struct schedule_cursor at;
	double start_bytes;
};

struct medium {
	struct medium_settings settings;
	struct capacity_cursor present, tail;
	struct schedule_cursor dropout, delay;
	struct cross_traffic cross_traffic;
	uint64_t cross_traffic_bytes; /* that have got through */
	double booked_bytes; /* the capacity, since the start, that is used up or has passed */
	int64_t sent_us;     /* when the last frame leaves the queue */
	int64_t arrival_us;
	uint64_t random;
	bool losing;
};

/*
 * Starts the schedules now, in a medium that is zeroed or in use. Frames that are under way keep
 * their times. The steps stay the caller's.
 */
void medium_configure(struct medium *medium, const struct medium_settings *settings,
		      int64_t now_us);

/* When a frame arrives. In all of these, the time must not go back. */
int64_t medium_send(struct medium *medium, int64_t now_us, unsigned int bytes);

/* The same, for a frame that has waited in the caller's own queue, and has had its airtime. */
int64_t medium_propagate(struct medium *medium, int64_t sent_us);

double medium_capacity_bps(struct medium *medium, int64_t now_us);

/* Lets other people's frames enter the link up to now. medium_send() does that too. */
void medium_run_cross_traffic(struct medium *medium, int64_t now_us);
