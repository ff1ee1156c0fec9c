/*
 * Who has priority. Anyone can mark packets, so the class of calls is kept within a quarter of its
 * queue's rate. Whenever it exceeds that, its heaviest sender loses the priority for a while. One
 * who marks downloads then has the same share as the neighbours, and their calls keep the class.
 */
#pragma once

#include "common/base/util.h"

#define PRIORITY_SHARE 0.25
#define PRIORITY_WINDOW_US (250 * MSEC)
#define PRIORITY_LOST_US (20 * SEC)

/* Starts zeroed. */
struct priority_sender {
	int64_t window_ends_us, lost_until_us;
	uint32_t bytes; /* in that window */
};

/* Likewise. */
struct priority_class {
	uint32_t window_bytes; /* the caller's to set, by priority_window_bytes() */
	uint32_t bytes;
	int64_t window_ends_us;
	struct priority_sender *heaviest;
};

static inline uint32_t priority_window_bytes(double rate_bps)
{
	return (uint32_t)MIN(PRIORITY_SHARE * rate_bps / 8 * PRIORITY_WINDOW_US / SEC, INT32_MAX);
}

/* Whether a marked packet may join the class. */
static inline bool priority_admits(struct priority_class *class, struct priority_sender *sender,
				   uint32_t bytes, int64_t now_us)
{
	if (now_us < sender->lost_until_us)
		return false;
	if (now_us >= class->window_ends_us)
		*class = (struct priority_class){class->window_bytes, 0,
						 now_us + PRIORITY_WINDOW_US, sender};
	if (sender->window_ends_us != class->window_ends_us)
		*sender = (struct priority_sender){class->window_ends_us};
	sender->bytes += bytes;
	class->bytes += bytes;
	if (sender->bytes > class->heaviest->bytes)
		class->heaviest = sender;
	if (class->bytes > class->window_bytes) {
		class->heaviest->lost_until_us = now_us + PRIORITY_LOST_US;
		class->window_ends_us = now_us;
	}
	return true;
}
