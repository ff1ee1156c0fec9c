#include "tools/lab/medium/medium.h"

#include <math.h>

/* Other people's servers are this much further away than the link's far end, there and back. */
static const int64_t server_round_trip_us = 10 * MSEC;

static double bytes_in(const struct schedule_step *step, int64_t duration_us)
{
	return step->value * (double)duration_us / (8 * SEC);
}

static void advance(const struct schedule *capacity, struct capacity_cursor *cursor)
{
	const struct schedule_step *step = &capacity->steps[cursor->at.step];

	cursor->start_bytes += bytes_in(step, step->duration_us);
	schedule_next(capacity, &cursor->at);
}

/* What the link could have carried from the start until then. */
static double capacity_until(const struct schedule *capacity, struct capacity_cursor *cursor,
			     int64_t time_us)
{
	while (time_us >= schedule_step_end_us(capacity, &cursor->at))
		advance(capacity, cursor);
	return cursor->start_bytes +
	       bytes_in(&capacity->steps[cursor->at.step], MAX(time_us - cursor->at.start_us, 0));
}

/* The inverse of capacity_until(). */
static int64_t time_of(const struct schedule *capacity, struct capacity_cursor *cursor,
		       double bytes)
{
	for (;; advance(capacity, cursor)) {
		const struct schedule_step *step = &capacity->steps[cursor->at.step];
		double left = bytes - cursor->start_bytes;

		if (step->value > 0 && left <= bytes_in(step, step->duration_us))
			return cursor->at.start_us + (int64_t)ceil(left * 8 * SEC / step->value);
	}
}

void medium_configure(struct medium *medium, const struct medium_settings *settings, int64_t now_us)
{
	const struct schedule_cursor start = {.start_us = now_us};

	medium->settings = *settings;
	medium->present = medium->tail = (struct capacity_cursor){start};
	medium->dropout = medium->delay = start;
	medium->cross_traffic = (struct cross_traffic){start, (double)now_us};
	medium->random = settings->seed;
	medium->losing = false;
	if (settings->capacity_bps.count > 0)
		medium->booked_bytes =
			capacity_until(&settings->capacity_bps, &medium->tail, medium->sent_us);
}

double medium_capacity_bps(struct medium *medium, int64_t now_us)
{
	const struct schedule *capacity = &medium->settings.capacity_bps;

	if (capacity->count == 0)
		return INFINITY;
	capacity_until(capacity, &medium->present, now_us);
	return capacity->steps[medium->present.at.step].value;
}

static bool enqueue(struct medium *medium, int64_t now_us, unsigned int bytes)
{
	const struct schedule *capacity = &medium->settings.capacity_bps;
	double passed = capacity_until(capacity, &medium->present, now_us);

	if (medium->booked_bytes - passed > medium->settings.queue_bytes)
		return false;
	medium->booked_bytes = MAX(medium->booked_bytes, passed) + bytes;
	medium->sent_us = time_of(capacity, &medium->tail, medium->booked_bytes);
	return true;
}

/* Random loss follows Gilbert's model: every frame is lost in the bad state, and none otherwise. */
static bool loses(struct medium *medium, int64_t sent_us)
{
	double chance = medium->settings.loss, burst = medium->settings.loss_burst;

	if (burst > 0 && chance < 1)
		chance = medium->losing ? 1 - 1 / burst : chance / (1 - chance) / burst;
	medium->losing = random_unit(&medium->random) < chance;
	return medium->losing ||
	       schedule_value(&medium->settings.dropouts, &medium->dropout, sent_us) != 0;
}

static int64_t delay_us(struct medium *medium, int64_t sent_us)
{
	return medium->settings.delay_us +
	       (int64_t)schedule_value(&medium->settings.added_delay_us, &medium->delay, sent_us);
}

void medium_run_cross_traffic(struct medium *medium, int64_t now_us)
{
	const struct schedule *schedule = &medium->settings.cross_traffic_bps;
	int64_t at_us;

	while ((at_us = cross_traffic_next_us(&medium->cross_traffic, schedule, now_us)) != NEVER) {
		const bool lost = !enqueue(medium, at_us, CROSS_TRAFFIC_FRAME_BYTES) ||
				  loses(medium, medium->sent_us);

		medium->cross_traffic_bytes += lost ? 0 : CROSS_TRAFFIC_FRAME_BYTES;
		cross_traffic_sent(&medium->cross_traffic, schedule, lost,
				   medium->sent_us - at_us + 2 * delay_us(medium, medium->sent_us) +
					   server_round_trip_us);
	}
}

int64_t medium_propagate(struct medium *medium, int64_t sent_us)
{
	const struct medium_settings *settings = &medium->settings;
	int64_t arrival_us;

	/* As on a radio, a lost frame has had its airtime. */
	if (loses(medium, sent_us))
		return MEDIUM_LOST;
	arrival_us = sent_us + delay_us(medium, sent_us) +
		     (int64_t)(random_unit(&medium->random) * (double)settings->jitter_us);
	if (settings->bunch_us > 0)
		arrival_us = roundup(arrival_us, settings->bunch_us);
	medium->arrival_us = MAX(medium->arrival_us, arrival_us);
	return medium->arrival_us;
}

int64_t medium_send(struct medium *medium, int64_t now_us, unsigned int bytes)
{
	medium_run_cross_traffic(medium, now_us);
	if (medium->settings.capacity_bps.count == 0)
		medium->sent_us = now_us;
	else if (!enqueue(medium, now_us, bytes))
		return MEDIUM_OVERFLOW;
	return medium_propagate(medium, medium->sent_us);
}
