#include "common/link/capacity.h"

#include <math.h>
#include <stdlib.h>

#define WINDOW_US (100 * MSEC)
#define WINDOW_MAX_US (800 * MSEC)
#define WINDOW_MIN_BYTES 6000

/* Short enough that two clocks 100 ppm apart drift by less than QUEUE_EMPTY_US. */
#define BASE_PERIOD_US (10 * SEC)

#define QUEUE_EMPTY_US (3 * MSEC)
#define QUEUE_STANDING_US (8 * MSEC)
#define DRAIN_WITHIN_US (500 * MSEC)
#define HEAVY_LOSS 0.12
#define TRIAL_US (1500 * MSEC)
#define GROW_AFTER_US (500 * MSEC)
#define FLOOR_SHARE 0.02

/* A proven cut ends a little below the bottleneck, so that its queue stays empty. */
#define KEPT_SHARE 0.97

/* A queue proves a cut once this many recent windows have found rates this close. */
#define AGREEING_WINDOWS 4
#define AGREEMENT 1.25
#define BOTTLENECK_MEMORY_US (10 * SEC)

/* Growth in each window: with no load to prove it, near the last limit, and well past it. */
#define GROW_IDLE 1.005
#define GROW_NEAR_LIMIT 1.015
#define GROW_PAST_LIMIT 1.07

struct window {
	int64_t now_us;
	int64_t length_us;
	double sent_bps;
	double received_bps;
	double loss;
	bool loaded;
};

void capacity_init(struct capacity *link, double ceiling_bps)
{
	*link = (struct capacity){
		.ceiling_bps = ceiling_bps,
		.rate_bps = ceiling_bps,
		.shaping_bps = ceiling_bps,
		.limit_bps = ceiling_bps,
		.cut_us = NEVER,
		.congested_us = LONG_AGO,
		.link_limited_us = LONG_AGO,
	};
}

void capacity_set_ceiling(struct capacity *link, double ceiling_bps)
{
	if (ceiling_bps == link->ceiling_bps)
		return;
	if (link->rate_bps >= MIN(link->ceiling_bps, ceiling_bps))
		link->rate_bps = link->shaping_bps = ceiling_bps;
	link->ceiling_bps = ceiling_bps;
}

static void rebase(struct capacity *link, int64_t now_us, int32_t delay_us)
{
	link->base_delay_us[0] = link->base_delay_us[1] = delay_us;
	link->base_since_us = now_us;
	link->queue_us = 0;
}

static void measure_queue(struct capacity *link, int64_t now_us)
{
	int32_t *base_us = link->base_delay_us;

	if (now_us - link->base_since_us > BASE_PERIOD_US) {
		base_us[1] = base_us[0];
		base_us[0] = link->window_delay_us;
		link->base_since_us = now_us;
	}
	base_us[0] = MIN(base_us[0], link->window_delay_us);
	link->queue_us = (int64_t)link->window_delay_us - MIN(base_us[0], base_us[1]);
}

/* Less arrives than is sent, so the rate of arrival is the link's and not the senders'. */
static bool is_link_limited(const struct window *window)
{
	return window->received_bps < 0.97 * window->sent_bps;
}

static bool agrees(const struct capacity *link, double rate_bps)
{
	return rate_bps < AGREEMENT * link->bottleneck_bps &&
	       link->bottleneck_bps < AGREEMENT * rate_bps;
}

/* Agreement tells a bottleneck from a stalled neighbour, whose rates are 0 and then very high. */
static void sample_bottleneck(struct capacity *link, const struct window *window)
{
	if (window->now_us - link->link_limited_us > BOTTLENECK_MEMORY_US)
		link->agreeing_windows = 0;
	if (is_link_limited(window))
		link->link_limited_us = window->now_us;
	if (link->agreeing_windows > 0 && !agrees(link, window->received_bps)) {
		link->agreeing_windows--;
	} else if (window->received_bps < AGREEMENT * link->ceiling_bps) {
		link->agreeing_windows = MIN(link->agreeing_windows + 1, 2 * AGREEING_WINDOWS);
		link->bottleneck_bps +=
			(window->received_bps - link->bottleneck_bps) / link->agreeing_windows;
	}
}

static bool is_bottleneck(const struct capacity *link, const struct window *window)
{
	return link->agreeing_windows >= AGREEING_WINDOWS &&
	       window->now_us - link->link_limited_us < BOTTLENECK_MEMORY_US;
}

static bool on_trial(const struct capacity *link)
{
	return link->cut_us != NEVER;
}

static void end_trial(struct capacity *link, bool keep_cut)
{
	if (!on_trial(link))
		return;
	link->cut_us = NEVER;
	if (keep_cut)
		link->rate_bps *= KEPT_SHARE;
	else
		link->rate_bps = link->limit_bps = link->uncut_bps;
}

/* The delay or loss has outlasted the cut, so it becomes the link's baseline. */
static void fail_trial(struct capacity *link, const struct window *window)
{
	end_trial(link, false);
	if (window->loaded)
		link->base_loss = window->loss;
	link->agreeing_windows = 0;
	rebase(link, window->now_us, link->window_delay_us);
}

static void run_trial(struct capacity *link, const struct window *window)
{
	/* A queue that grows or shrinks depends on our load, so the trial starts again. */
	if (llabs(link->queue_us - link->cut_queue_us) > QUEUE_STANDING_US) {
		link->cut_us = window->now_us;
		link->cut_queue_us = link->queue_us;
	}
	if (window->now_us - link->cut_us > TRIAL_US)
		fail_trial(link, window);
	link->congested_us = window->now_us;
	link->shaping_bps =
		link->rate_bps * CLAMP(1 - (double)link->queue_us / DRAIN_WITHIN_US, 0.5, 0.95);
}

static double congested_rate_bps(const struct capacity *link, const struct window *window)
{
	/* One window is a rough measure if frames arrive in bunches, so only a fall is believed. */
	if (is_bottleneck(link, window) && window->received_bps * AGREEMENT > link->bottleneck_bps)
		return link->bottleneck_bps;
	if (!on_trial(link))
		return window->received_bps;
	if (is_link_limited(window) && link->queue_us > QUEUE_STANDING_US)
		return window->received_bps;
	return MAX(link->rate_bps, window->received_bps);
}

static void cut_rate(struct capacity *link, const struct window *window)
{
	double rate_bps = congested_rate_bps(link, window);

	if (!on_trial(link)) {
		link->cut_us = window->now_us;
		link->uncut_bps = link->rate_bps;
		link->cut_queue_us = link->queue_us;
	}
	link->cut_proven =
		link->lossy_windows > 0 || (is_bottleneck(link, window) && agrees(link, rate_bps));
	link->rate_bps = CLAMP(rate_bps, FLOOR_SHARE * link->ceiling_bps, link->ceiling_bps);
	link->limit_bps = link->rate_bps;
	run_trial(link, window);
}

static double growth(const struct capacity *link, const struct window *window)
{
	if (link->queue_us >= QUEUE_EMPTY_US ||
	    window->now_us - link->congested_us <= GROW_AFTER_US)
		return 1;
	if (window->sent_bps < 0.8 * link->shaping_bps)
		return pow(GROW_IDLE, (double)window->length_us / WINDOW_US);
	if (link->rate_bps < 1.12 * link->limit_bps)
		return GROW_NEAR_LIMIT;
	return GROW_PAST_LIMIT;
}

static void probe_upwards(struct capacity *link, const struct window *window)
{
	end_trial(link, link->cut_proven);
	if (window->loaded && window->loss < link->base_loss)
		link->base_loss += (window->loss - link->base_loss) / 64;
	link->rate_bps = MIN(link->rate_bps * growth(link, window), link->ceiling_bps);
	link->shaping_bps = link->rate_bps;
}

static void close_window(struct capacity *link, const struct capacity_sample *last)
{
	double sent = (uint32_t)(last->sent_bytes - link->first.sent_bytes);
	double received = (uint32_t)(last->received_bytes - link->first.received_bytes);
	int64_t length_us = last->sent_us - link->first.sent_us;
	uint32_t arrival_us = last->received_us - link->first.received_us;
	struct window window = {
		.now_us = last->sent_us,
		.length_us = length_us,
		.sent_bps = 8 * sent * SEC / (double)length_us,
		.received_bps = 8 * received * SEC / MAX(arrival_us, 1),
		.loss = sent > received ? 1 - received / sent : 0,
	};

	window.loaded = length_us < WINDOW_MAX_US && sent >= WINDOW_MIN_BYTES &&
			window.sent_bps > FLOOR_SHARE * link->rate_bps;
	measure_queue(link, window.now_us);
	if (window.loaded && window.loss > link->base_loss + HEAVY_LOSS)
		link->lossy_windows++;
	else if (window.loss < link->base_loss + HEAVY_LOSS / 3 || !on_trial(link))
		link->lossy_windows = 0;

	link->queued_windows = link->queue_us > QUEUE_STANDING_US ? link->queued_windows + 1 : 0;

	if (window.loaded && link->queued_windows > 0)
		sample_bottleneck(link, &window);
	if (window.loaded && (link->queued_windows >= 2 || link->lossy_windows >= 3))
		cut_rate(link, &window);
	else if (on_trial(link) && link->queued_windows > 0)
		run_trial(link, &window);
	else
		probe_upwards(link, &window);
}

void capacity_update(struct capacity *link, const struct capacity_sample *sample)
{
	uint32_t offset_us = sample->received_us - (uint32_t)sample->sent_us;
	int32_t delay_us = (int32_t)(offset_us - link->clock_offset_us);
	/* A neighbour that restarted has a new clock and new counters. */
	bool restarted = (int32_t)(sample->received_bytes - link->first.received_bytes) < 0 ||
			 delay_us > 600 * SEC || delay_us < -600 * SEC;

	if (!link->started || restarted) {
		link->started = true;
		link->clock_offset_us = offset_us;
		rebase(link, sample->sent_us, 0);
	} else {
		link->window_delay_us = MIN(link->window_delay_us, delay_us);
		if (sample->sent_us - link->first.sent_us < WINDOW_US)
			return;
		close_window(link, sample);
	}
	link->first = *sample;
	link->window_delay_us = INT32_MAX;
}
