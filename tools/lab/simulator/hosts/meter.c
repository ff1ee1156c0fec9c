#include "tools/lab/simulator/hosts/meter.h"

#include "tools/lab/simulator/world/clock.h"

#include <math.h>
#include <stdlib.h>

void meter_init(struct meter *meter, int64_t from_us, int64_t until_us, int64_t interval_us,
		int64_t end_us)
{
	*meter = (struct meter){from_us, until_us, interval_us, end_us / interval_us,
				.last_us = from_us};
	meter->series_bytes = xcalloc(meter->interval_count + 1, sizeof(*meter->series_bytes));
}

static bool counts(const struct meter *meter, int64_t time_us)
{
	return time_us >= meter->from_us && time_us < meter->until_us;
}

void meter_add_bytes(struct meter *meter, uint64_t bytes)
{
	meter->series_bytes[sim_now_us / meter->interval_us] += bytes;
	if (!counts(meter, sim_now_us))
		return;
	meter->bytes += bytes;
	meter->longest_gap_us = MAX(meter->longest_gap_us, sim_now_us - meter->last_us);
	meter->last_us = sim_now_us;
}

void meter_add_sent(struct meter *meter)
{
	meter->sent += counts(meter, sim_now_us);
}

void meter_add_received(struct meter *meter, int64_t sent_us)
{
	if (!counts(meter, sent_us))
		return;
	if (powerof2(meter->received))
		meter->delays_us = xrealloc(meter->delays_us,
					    (2 * meter->received + 1) * sizeof(*meter->delays_us));
	meter->delays_us[meter->received++] = sim_now_us - sent_us;
}

static int compare_times(const void *a, const void *b)
{
	return (*(const int64_t *)a > *(const int64_t *)b) -
	       (*(const int64_t *)a < *(const int64_t *)b);
}

static json_t *percentile_ms(const struct meter *meter, double share)
{
	const size_t rank = MIN((size_t)(share * (double)meter->received), meter->received - 1);

	return meter->received > 0 ? json_real((double)meter->delays_us[rank] / MSEC) : json_null();
}

static double mbps(uint64_t bytes, int64_t duration_us)
{
	return round(8e4 * (double)bytes / (double)MAX(duration_us, 1)) / 1e4;
}

json_t *meter_report(struct meter *meter)
{
	const int64_t gap_us = MAX(meter->longest_gap_us, meter->until_us - meter->last_us);
	json_t *series = json_array();

	for (size_t i = 0; i < meter->interval_count; i++)
		json_array_append_new(series,
				      json_real(mbps(meter->series_bytes[i], meter->interval_us)));
	if (meter->received > 0)
		qsort(meter->delays_us, meter->received, sizeof(*meter->delays_us), compare_times);
	return json_pack("{sf sI sI sI sf so so so so}", "mbps",
			 mbps(meter->bytes, meter->until_us - meter->from_us), "sent", meter->sent,
			 "received", meter->received, "reordered", meter->reordered,
			 "longest_gap_ms", (double)gap_us / MSEC, "median_ms",
			 percentile_ms(meter, 0.5), "p95_ms", percentile_ms(meter, 0.95), "most_ms",
			 percentile_ms(meter, 1), "series_mbps", series);
}
