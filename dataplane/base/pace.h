/* A rate that several workers draw on: the time by which all that they have booked is paid for. */
#pragma once

#include "common/base/util.h"

/* Sending a little ahead saves wake-ups. Catching up a little makes good a late one. */
#define SEND_AHEAD_US 400
#define CATCH_UP_US 4000
#define IDLE_CREDIT_US (CATCH_UP_US / 2)

struct pace {
	double busy_until_us;
};

static inline bool pace_is_free(double busy_until_us, int64_t now_us)
{
	return busy_until_us < (double)(now_us + SEND_AHEAD_US);
}

static inline double pace_busy_until(const struct pace *pace, int64_t now_us, int64_t credit_us)
{
	double busy_until_us;

	__atomic_load(&pace->busy_until_us, &busy_until_us, __ATOMIC_RELAXED);
	return MAX(busy_until_us, (double)(now_us - credit_us));
}

static inline void pace_book(struct pace *pace, int64_t now_us, int64_t credit_us, double cost_us)
{
	double before_us, after_us;

	__atomic_load(&pace->busy_until_us, &before_us, __ATOMIC_RELAXED);
	do
		after_us = MAX(before_us, (double)(now_us - credit_us)) + cost_us;
	while (!__atomic_compare_exchange(&pace->busy_until_us, &before_us, &after_us, true,
					  __ATOMIC_RELAXED, __ATOMIC_RELAXED));
}
