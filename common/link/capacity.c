#include "common/link/capacity.h"

#include "common/link/load.h"

#include <math.h>

#define GAIN_FOR_EACH_CALM_ROUND 0.1

#define QUEUE_FOR_A_RISE 0.3 /* of a round trip */
#define BUFFER_SHARE 0.6
#define OVERFLOW_LOSS 0.1
#define DEEP_CUT 0.75

#define FLOOR_BPS 100e3
#define PRESENT_LEAST_SHARE 0.1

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
		.calm_us = LONG_AGO,
		.standing_us = NEVER,
		.uncut_bps = ceiling_bps,
		.buffer_us = INFINITY,
	};
	foreign_init(&link->foreign);
	loss_init(&link->loss);
}

void capacity_set_ceiling(struct capacity *link, double ceiling_bps, bool is_rated)
{
	link->is_unrated = !is_rated;
	if (ceiling_bps == link->ceiling_bps)
		return;
	if (link->rate_bps >= MIN(link->ceiling_bps, ceiling_bps))
		link->rate_bps = link->present_bps = link->shaping_bps = ceiling_bps;
	link->uncut_bps = MIN(link->uncut_bps, ceiling_bps);
	link->shaping_bps = MIN(link->shaping_bps, ceiling_bps);
	link->ceiling_bps = ceiling_bps;
}

void capacity_set_rate(struct capacity *link, double rate_bps)
{
	rate_bps = MIN(MAX(rate_bps, FLOOR_BPS), link->ceiling_bps);
	link->rate_bps = link->present_bps = link->shaping_bps = link->uncut_bps = rate_bps;
	link->evidence_us = 0;
}

void capacity_excuse_loss(struct capacity *link)
{
	const bool is_unrated = link->is_unrated;

	if (link->loss.cut_bps == 0)
		return;
	capacity_init(link, link->ceiling_bps);
	link->is_unrated = is_unrated;
}

/* The queue to keep in a full link of our own: 6 ms, its jitter from end to end, and a frame. */
static double own_target_us(const struct capacity *link)
{
	return MIN(6 * MSEC + 3 * link->delivery.jitter_us, 50 * MSEC) +
	       (double)FULL_FRAME_BITS * SEC / link->uncut_bps;
}

/* A link that has lately been faster may be so again, and we would hear of it a round trip late. */
static double target_us(const struct capacity *link)
{
	const double shortfall = MAX(1 - link->rate_bps / MAX(link->peak_bps, 1), 0);
	const double wanted_us =
		own_target_us(link) + QUEUE_FOR_A_RISE * shortfall * link->delivery.round_trip_us;

	return MIN(wanted_us, BUFFER_SHARE * link->buffer_us) +
	       foreign_allowance_us(&link->foreign);
}

/* A queue that overflows below the target would never stand, however much we sent. */
static void measure_buffer(struct capacity *link, struct delivery_rates rates, int64_t step_us)
{
	const double queue_us = (double)link->delivery.last_queue_us;

	if (rates.lost_share > OVERFLOW_LOSS + link->loss.own_share + 2 * link->loss.share &&
	    (double)link->delivery.queue_us > own_target_us(link) / 2)
		link->buffer_us = queue_us;
	else
		link->buffer_us = MAX(link->buffer_us * exp((double)step_us / BUFFER_MEMORY_US),
				      (double)link->delivery.queue_us);
}

/* A shorter span holds too few echoes to give a rate. */
static double span_us(const struct capacity *link)
{
	return MAX(5 * ECHO_BUSY_US, 3 * own_target_us(link));
}

static void undo_cuts(struct capacity *link)
{
	link->present_bps = MAX(link->present_bps, link->uncut_bps);
	link->rate_bps = MAX(link->rate_bps, link->uncut_bps);
	link->evidence_us = 0;
}

/* A cut stands once a hush has shown that the queue is ours, and is undone if it is not. */
static void take_verdict(struct capacity *link, enum queue_owner owner)
{
	if (owner == QUEUE_FOREIGN)
		undo_cuts(link);
	link->uncut_bps = MAX(owner == QUEUE_OURS ? 0 : link->uncut_bps, link->rate_bps);
}

/* After a deep cut, or one that has not helped. A queue that never empties also hides the least
 * delay. */
static bool needs_hush(const struct capacity *link, int64_t now_us, double round_us)
{
	const int64_t judged_us = link->foreign.judged_us;

	return link->rate_bps < DEEP_CUT * link->uncut_bps ||
	       (double)(now_us - MAX(link->standing_us, judged_us)) >
		       round_us + (double)link->delivery.queue_us ||
	       now_us - MAX(link->empty_us, judged_us) >
		       (link->foreign.delay_us > 0 ? HUSH_GAP_US : LINK_DRAIN_US);
}

static void watch_queue(struct capacity *link, const struct delivery_sample *sample,
			struct delivery_rates rates, double round_us)
{
	const double queue_us = (double)link->delivery.queue_us, own_us = own_target_us(link);

	link->standing_us = queue_us > target_us(link) + own_us / 2
				    ? MIN(link->standing_us, sample->answered_us)
				    : NEVER;
	if (queue_us < own_us / 8)
		link->empty_us = sample->sent_us;
	/* A queue that is shrinking needs no test, and would be gone before one. */
	if (queue_us > own_us / 2 && rates.received_bps < 1.1 * rates.sent_bps && sample->paced &&
	    sample->sent_us >= link->foreign.judged_us &&
	    needs_hush(link, sample->sent_us, round_us))
		foreign_test(&link->foreign, link->delivery.queue_us);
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

/* The link has room to spare. An estimate that load has not lately borne out holds nothing back. */
static void relax(struct capacity *link, int64_t now_us, int64_t step_us, double delivered_bps)
{
	link->rate_bps +=
		MAX(delivered_bps - link->rate_bps, 0) * MIN((double)step_us / CAPACITY_MEAN_US, 1);
	link->busy_bps =
		MAX(link->busy_bps, link->evidence_us >= CAPACITY_PROOF_US ? link->rate_bps : 0);
	link->evidence_us = MAX(link->evidence_us - step_us, 0);
	if (link->evidence_us < CAPACITY_PROOF_US)
		link->present_bps = capacity_is_variable(link, now_us)
					    ? MAX(link->rate_bps, delivered_bps)
					    : link->ceiling_bps;
}

static void follow_link(struct capacity *link, const struct delivery_sample *sample,
			struct delivery_rates rates, int64_t step_us)
{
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

	link->peak_bps = MAX(link->peak_bps * exp(-(double)step_us / CAPACITY_VARIABLE_US),
			     MIN(delivered_bps, rates.sent_bps));
	link->best_bps = MAX(link->best_bps, link->peak_bps);
	if (standing && (outpaced || (proven && rates.backlogged)))
		link->present_bps = delivered_bps;
	else
		link->present_bps = MAX(link->present_bps, delivered_bps);
	link->calm_us = calm ? MIN(link->calm_us, sample->sent_us) : NEVER;
	link->is_full = rates.backlogged && delivered_bps > link->rate_bps / 2;
	if (full)
		add_evidence(link, sample->sent_us, step_us, delivered_bps);
	else if (calm)
		relax(link, sample->sent_us, step_us, delivered_bps);
}

/*
 * Brings the queue to its target in a few round trips. While there is none it probes ever harder,
 * and the more so the further the link is below its peak.
 */
static double pace_gain(const struct capacity *link, int64_t now_us, double round_us)
{
	const double headroom = MAX(link->peak_bps / link->present_bps - 1, 0);
	double gain = 1 + (target_us(link) - (double)link->delivery.queue_us) /
				  (1.5 * round_us + span_us(link));

	if (link->calm_us != NEVER)
		gain += (GAIN_FOR_EACH_CALM_ROUND / round_us + headroom / RETURN_TO_PEAK_US) *
			(double)(now_us - link->calm_us);
	return CLAMP(gain, 0.5, 2);
}

/* Only load is evidence: a queue that holds hardly a frame of ours says nothing of the link. */
static bool is_bystander(const struct capacity *link, struct delivery_rates rates)
{
	const double queue_us = (double)link->delivery.queue_us;

	return queue_us > own_target_us(link) && !rates.backlogged &&
	       rates.sent_bps * queue_us < FULL_FRAME_BITS * SEC;
}

bool capacity_update(struct capacity *link, const struct delivery_sample *sample)
{
	int64_t step_us = sample->sent_us - delivery_past(&link->delivery, 0)->sent_us;
	double round_us, most_bps, least_bps = MIN(FLOOR_BPS, link->ceiling_bps);
	struct delivery_rates rates;
	bool has_say;

	if (link->delivery.count > 0 && step_us <= 0)
		return false;
	if (!delivery_add(&link->delivery, sample)) {
		loss_skip(&link->loss, sample);
		return false;
	}
	if (loss_update(&link->loss, sample, link->rate_bps))
		undo_cuts(link);
	round_us = link->delivery.round_trip_us + link->foreign.delay_us + (double)step_us;
	rates = delivery_rates(&link->delivery, (int64_t)span_us(link));
	measure_buffer(link, rates, step_us);
	has_say = !is_bystander(link, rates);
	if (has_say)
		follow_link(link, sample, rates, step_us);
	take_verdict(link, foreign_update(&link->foreign, &link->delivery));
	if (has_say)
		watch_queue(link, sample, rates, round_us);
	/* Where others fill the queue, they cause the loss too. */
	most_bps = CLAMP(link->foreign.delay_us > 0 ? INFINITY : link->loss.limit_bps, least_bps,
			 link->ceiling_bps);
	link->rate_bps = CLAMP(link->rate_bps, least_bps, most_bps);
	link->present_bps =
		CLAMP(link->present_bps, PRESENT_LEAST_SHARE * link->rate_bps, most_bps);
	link->shaping_bps = link->present_bps * pace_gain(link, sample->sent_us, round_us);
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

double capacity_reserve_bytes(const struct capacity *link, int64_t now_us)
{
	return CLAMP(link->peak_bps, link->rate_bps, link->ceiling_bps) / 8 * RESERVE_US / SEC *
	       (capacity_is_variable(link, now_us) ? 2 : 1);
}

double capacity_window_bytes(const struct capacity *link, int64_t feedback_us)
{
	const struct delivery *delivery = &link->delivery;
	double flight_us = delivery->round_trip_us + (double)feedback_us + 2 * target_us(link) +
			   2 * delivery->bunching_us +
			   5 * MAX(delivery->jitter_us, delivery->return_jitter_us);

	return (MAX(link->present_bps, link->shaping_bps) * flight_us / SEC + 2 * FULL_FRAME_BITS) /
	       8;
}
