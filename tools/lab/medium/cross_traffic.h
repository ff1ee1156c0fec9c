/* Other people's frames on a link: a steady stream, or a download that fills the queue. */
#pragma once

#include "tools/lab/medium/cubic_window.h"
#include "tools/lab/medium/schedule.h"

/* In a schedule of bits a second: one CUBIC flow, which takes what it can get. */
#define CROSS_TRAFFIC_TCP (-1)
#define CROSS_TRAFFIC_FRAME_BYTES 1514

struct cross_traffic {
	struct schedule_cursor cursor;
	double next_us;
	bool downloading;
	struct cubic_window window;
	int64_t reduced_until_us; /* losses until then belong to the last congestion event */
};

/* When its next frame enters the link, if that is before `until_us`. Otherwise NEVER. */
int64_t cross_traffic_next_us(struct cross_traffic *traffic, const struct schedule *schedule,
			      int64_t until_us);

/* Tells what became of that frame. The round trip includes the link's queue. */
void cross_traffic_sent(struct cross_traffic *traffic, const struct schedule *schedule, bool lost,
			int64_t round_trip_us);
