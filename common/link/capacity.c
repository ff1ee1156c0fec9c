#include "common/link/capacity.h"

#include "common/link/load.h"

#include <math.h>
#include <stdlib.h>

#define GAIN_FOR_EACH_CALM_ROUND 0.1

#define FLOOR_BPS 100e3
#define PRESENT_LEAST_SHARE 0.1

/* An estimate's growth in a second without load. It is slower towards a port's mere speed. */
#define GROW_IDLE 1.05
#define GROW_IDLE_UNRATED 1.005

/* One worker sends all of a shaped port's traffic, so a fast port is left unshaped. */
#define SHAPED_MOST_BPS 800e6
#define SHAPED_MOST_SHARE 0.7

void capacity_init(struct capacity *link, double ceiling_bps)
{
	*link = (struct capacity){
		.ceiling_bps = ceiling_bps,
		.rate_bps = ceiling_bps,
		.shaping_bps = ceiling_bps,
		.present_bps = ceiling_bps,
		.proven_us = LONG_AGO,
		.calm_us = NEVER,
		.cut_us = NEVER,
	};
	loss_init(&link->loss);
}

void capacity_set_ceiling(struct capacity *link, double ceiling_bps, bool is_rated)
{
	link->is_unrated = !is_rated;
	if (ceiling_bps == link->ceiling_bps)
		return;
	if (link->rate_bps >= MIN(link->ceiling_bps, ceiling_bps))
		link->rate_bps = link->present_bps = link->shaping_bps = ceiling_bps;
	link->shaping_bps = MIN(link->shaping_bps, ceiling_bps);
	link->ceiling_bps = ceiling_bps;
}

void capacity_excuse_loss(struct capacity *link)
{
	const bool is_unrated = link->is_unrated;

	if (link->loss.cut_bps == 0)
		return;
	capacity_init(link, link->ceiling_bps);
	link->is_unrated = is_unrated;
}

/* The queue to keep in a full link: 6 ms and its jitter, and two frames. */
static double target_us(const struct capacity *link)
{
	return MIN(6 * MSEC + link->delivery.jitter_us, 50 * MSEC) +
	       2.0 * FULL_FRAME_BITS * SEC / link->rate_bps;
}

/* A shorter span holds too few echoes to give a rate. */
static double span_us(const struct capacity *link)
{
	return MAX(5 * ECHO_BUSY_US, 3 * target_us(link));
}

/* Sending less must move the queue. If it does not, the delay is not ours. */
static void run_trial(struct capacity *link, const struct delivery_sample *sample)
{
	int64_t queue_us = link->delivery.queue_us;

	if ((double)queue_us < target_us(link)) {
		link->cut_us = NEVER;
		return;
	}
	if (link->cut_us == NEVER)
		link->uncut_bps = link->rate_bps;
	if (link->cut_us == NEVER ||
	    (double)llabs(queue_us - link->cut_queue_us) > target_us(link)) {
		link->cut_us = sample->answered_us;
		link->cut_queue_us = queue_us;
	} else if (sample->sent_us - link->cut_us > LINK_LATE_MAX_US) {
		link->rate_bps = link->present_bps = link->uncut_bps;
		link->cut_us = NEVER;
		link->evidence_us = 0;
		delivery_rebase(&link->delivery);
	}
}

/* A bottleneck keeps delivering. A box that stalls delivers nothing, and then all at once. */
static void add_evidence(struct capacity *link, int64_t now_us, int64_t step_us, double bps)
{
	int64_t credit_us = MIN(link->delivery.arrival_gap_us, 3 * step_us);

	credit_us = MIN(credit_us, CAPACITY_PROOF_US / 3);
	link->evidence_us = MIN(link->evidence_us + credit_us, CAPACITY_MEAN_US);
	link->busy_bps +=
		(bps - link->busy_bps) * (double)credit_us / (double)MAX(link->evidence_us, 1);
	if (link->evidence_us < CAPACITY_PROOF_US)
		return;
	link->proven_us = now_us;
	link->rate_bps = link->busy_bps;
}

/* The link has no queue, and has room to spare. */
static void relax(struct capacity *link, int64_t step_us, double delivered_bps)
{
	link->rate_bps +=
		MAX(delivered_bps - link->rate_bps, 0) * MIN((double)step_us / CAPACITY_MEAN_US, 1);
	link->busy_bps =
		MAX(link->busy_bps, link->evidence_us >= CAPACITY_PROOF_US ? link->rate_bps : 0);
	link->evidence_us = MAX(link->evidence_us - step_us, 0);
	if (link->evidence_us >= CAPACITY_PROOF_US)
		return;
	link->rate_bps *= pow(link->is_unrated ? GROW_IDLE_UNRATED : GROW_IDLE,
			      (double)MIN(step_us, 60 * SEC) / SEC);
	link->present_bps = MAX(link->rate_bps, delivered_bps);
}

static void follow_link(struct capacity *link, const struct delivery_sample *sample,
			int64_t step_us)
{
	struct delivery_rates rates = delivery_rates(&link->delivery, (int64_t)span_us(link));
	double delivered_bps = rates.received_bps / (1 - link->loss.own_share);
	bool standing = (double)link->delivery.queue_us > target_us(link);
	bool calm = (double)link->delivery.queue_us < target_us(link) / 2;
	bool proven = link->evidence_us >= CAPACITY_PROOF_US;
	/* The link sets the pace, not we or our senders. */
	bool outpaced = delivered_bps < 0.97 * rates.sent_bps;
	bool draining = delivered_bps > 1.03 * rates.sent_bps;
	bool held_back = rates.backlogged && link->shaping_bps < link->ceiling_bps;
	/* Where nothing paces it, TCP fills a queue and then sends just what the link takes. */
	bool full = standing ? outpaced || draining || proven || !sample->paced
			     : held_back && (proven || !calm);

	if (standing && (outpaced || (proven && rates.backlogged)))
		link->present_bps = delivered_bps;
	else
		link->present_bps = MAX(link->present_bps, delivered_bps);
	link->calm_us = calm ? MIN(link->calm_us, sample->sent_us) : NEVER;
	link->is_full = rates.backlogged && delivered_bps > link->rate_bps / 2;
	if (full)
		add_evidence(link, sample->sent_us, step_us, delivered_bps);
	else if (calm)
		relax(link, step_us, delivered_bps);
}

/* Brings the queue to its target within a few round trips, and probes harder while there is none.
 */
static double pace_gain(struct capacity *link, int64_t now_us, int64_t step_us)
{
	double round_us = link->delivery.round_trip_us + (double)step_us;
	double queue_us = (double)link->delivery.queue_us;
	double gain = 1 + (target_us(link) - queue_us) / (1.5 * round_us + span_us(link));

	if (link->calm_us != NEVER)
		gain += GAIN_FOR_EACH_CALM_ROUND * (double)(now_us - link->calm_us) / round_us;
	if (queue_us < target_us(link) / 8 ||
	    now_us - link->drained_us > LINK_DRAIN_US + (int64_t)(6 * target_us(link) + round_us))
		link->drained_us = now_us;
	if (now_us - link->drained_us > LINK_DRAIN_US)
		gain = MIN(gain, 0.8);
	return CLAMP(gain, 0.5, 1.5);
}

bool capacity_update(struct capacity *link, const struct delivery_sample *sample)
{
	int64_t step_us = sample->sent_us - delivery_past(&link->delivery, 0)->sent_us;
	double most_bps, least_bps = MIN(FLOOR_BPS, link->ceiling_bps);

	if (link->delivery.count > 0 && step_us <= 0)
		return false;
	if (!delivery_add(&link->delivery, sample)) {
		loss_skip(&link->loss, sample);
		return false;
	}
	loss_update(&link->loss, sample, link->rate_bps);
	follow_link(link, sample, step_us);
	most_bps = CLAMP(link->loss.limit_bps, least_bps, link->ceiling_bps);
	link->rate_bps = CLAMP(link->rate_bps, least_bps, most_bps);
	run_trial(link, sample);
	link->present_bps =
		CLAMP(link->present_bps, PRESENT_LEAST_SHARE * link->rate_bps, most_bps);
	link->shaping_bps = link->present_bps * pace_gain(link, sample->sent_us, step_us);
	link->shaping_bps = CLAMP(link->shaping_bps, least_bps, most_bps);
	return true;
}

bool capacity_is_variable(const struct capacity *link, int64_t now_us)
{
	return now_us - link->proven_us < CAPACITY_VARIABLE_US;
}

bool capacity_needs_shaping(double rate_bps, double ceiling_bps)
{
	return rate_bps < MIN(SHAPED_MOST_BPS, SHAPED_MOST_SHARE * ceiling_bps);
}

int64_t capacity_reserve_us(const struct capacity *link)
{
	return (int64_t)MIN(link->delivery.round_trip_us + 2 * link->delivery.jitter_us, 80 * MSEC);
}

double capacity_window_bytes(const struct capacity *link, int64_t feedback_us)
{
	const struct delivery *delivery = &link->delivery;
	double flight_us = delivery->round_trip_us + (double)feedback_us + 2 * target_us(link) +
			   5 * MAX(delivery->jitter_us, delivery->return_jitter_us);

	return (MAX(link->present_bps, link->shaping_bps) * flight_us / SEC + 2 * FULL_FRAME_BITS) /
	       8;
}
