#include "tools/lab/medium/medium.h"

#include <math.h>

static double bytes_in(const struct medium_step *step, int64_t duration_us)
{
	return step->rate_bps * (double)duration_us / (8 * SEC);
}

static void advance(const struct medium_settings *settings, struct medium_cursor *cursor)
{
	const struct medium_step *step = &settings->steps[cursor->step];

	cursor->start_us += step->duration_us;
	cursor->start_bytes += bytes_in(step, step->duration_us);
	cursor->step = (cursor->step + 1) % settings->step_count;
}

/* What the link could have carried from the start until then. */
static double capacity_until(const struct medium_settings *settings, struct medium_cursor *cursor,
			     int64_t time_us)
{
	while (time_us >= cursor->start_us + settings->steps[cursor->step].duration_us)
		advance(settings, cursor);
	return cursor->start_bytes +
	       bytes_in(&settings->steps[cursor->step], MAX(time_us - cursor->start_us, 0));
}

/* The inverse of capacity_until(). */
static int64_t time_of(const struct medium_settings *settings, struct medium_cursor *cursor,
		       double bytes)
{
	for (;; advance(settings, cursor)) {
		const struct medium_step *step = &settings->steps[cursor->step];
		double left = bytes - cursor->start_bytes;

		if (step->rate_bps > 0 && left <= bytes_in(step, step->duration_us))
			return cursor->start_us + (int64_t)ceil(left * 8 * SEC / step->rate_bps);
	}
}

void medium_configure(struct medium *medium, const struct medium_settings *settings, int64_t now_us)
{
	medium->settings = *settings;
	medium->present = medium->tail = (struct medium_cursor){.start_us = now_us};
	medium->random = settings->seed;
	medium->losing = false;
	if (settings->step_count > 0)
		medium->booked_bytes = capacity_until(settings, &medium->tail, medium->sent_us);
}

/* Gilbert's model: every frame is lost in the bad state, and none in the good one. */
static bool loses(struct medium *medium)
{
	double chance = medium->settings.loss, burst = medium->settings.loss_burst;

	if (burst > 0 && chance < 1)
		chance = medium->losing ? 1 - 1 / burst : chance / (1 - chance) / burst;
	medium->losing = random_unit(&medium->random) < chance;
	return medium->losing;
}

static bool enqueue(struct medium *medium, int64_t now_us, unsigned int bytes)
{
	const struct medium_settings *settings = &medium->settings;
	double passed = capacity_until(settings, &medium->present, now_us);

	if (medium->booked_bytes - passed > settings->queue_bytes)
		return false;
	medium->booked_bytes = MAX(medium->booked_bytes, passed) + bytes;
	medium->sent_us = time_of(settings, &medium->tail, medium->booked_bytes);
	return true;
}

int64_t medium_send(struct medium *medium, int64_t now_us, unsigned int bytes)
{
	const struct medium_settings *settings = &medium->settings;
	int64_t arrival_us;

	if (settings->step_count == 0)
		medium->sent_us = now_us;
	else if (!enqueue(medium, now_us, bytes))
		return MEDIUM_OVERFLOW;
	/* As on a radio, a lost frame has had its airtime. */
	if (loses(medium))
		return MEDIUM_LOST;
	arrival_us = medium->sent_us + settings->delay_us +
		     (int64_t)(random_unit(&medium->random) * (double)settings->jitter_us);
	if (settings->bunch_us > 0)
		arrival_us = roundup(arrival_us, settings->bunch_us);
	medium->arrival_us = MAX(medium->arrival_us, arrival_us);
	return medium->arrival_us;
}
