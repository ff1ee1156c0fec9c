/*
 * The rate that a radio reports for a link, as a hint.
 *
 * One that is too high is found out by the capacity's estimate, like any ceiling. One that is too
 * low is raised here, for as long as the link carries all that it is allowed to without a queue.
 * The correction is a factor, so a later fall in the radio's rate still acts at once.
 */
#pragma once

#include "common/link/capacity.h"

/* All zeroes: the radio has said nothing. */
struct radio_rate {
	double reported_bps;
	double bps;      /* as corrected, and never less */
	int64_t fell_us; /* the last sample before the rate fell, or was first reported */
};

/* 0 withdraws the report, and its correction. */
void radio_rate_report(struct radio_rate *rate, double bps, const struct capacity *capacity);

/* After each of the capacity's samples. Returns whether the rate has been raised. */
bool radio_rate_update(struct radio_rate *rate, const struct capacity *capacity);
