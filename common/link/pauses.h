/*
 * A link's recent pauses. A mobile link or a busy radio falls silent now and then, and afterwards
 * delivers what has waited. That is normal for it, and no failure.
 */
#pragma once

#include "common/link/timers.h"

#define PAUSES_KEPT 8

/* Starts zeroed. */
struct pauses {
	unsigned int count;
	int64_t resumed_us; /* when the last silence ended */
	struct pause {
		int64_t ended_us, length_us;
	} longest[PAUSES_KEPT];
};

/* How long to wait for a link that may make a pause of this length. */
int64_t pause_with_margin_us(int64_t length_us);

/*
 * A silence has ended, with an echo that was under way for `round_trip_us`. Returns whether it was
 * a pause.
 */
bool pauses_add_silence(struct pauses *pauses, int64_t now_us, int64_t length_us,
			int64_t round_trip_us);

/* How long a silence may last and still be one of the link's usual pauses; 0 if it makes none. */
int64_t pauses_timeout_us(const struct pauses *pauses, int64_t now_us);
