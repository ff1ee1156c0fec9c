#include "common/link/train.h"

#include "common/link/load.h"

#define BYTES_FIRST (2 * FULL_FRAME_BITS / 8)
#define BYTES_LEAST (BYTES_FIRST / 8)
#define BYTES_MOST (BYTES_FIRST * 8)

/* So many may be lost before the link is left alone. */
#define LOSSES_MAX 6

/* A train that is within this factor of the estimate bears it out. */
#define AGREEMENT 1.25

/* A box that stalls stretches a train too, so it takes this many to lower the estimate. */
#define SLOW_TRAINS 3

void train_init(struct train *train)
{
	*train = (struct train){
		.sent_us = LONG_AGO, .repeats = true, .may_grow = true, .bytes = BYTES_FIRST};
}

/* A fade is most likely to end soon after it began. A link that has never been faster can wait. */
static bool is_due(const struct train *train, const struct capacity *capacity, int64_t now_us)
{
	const int64_t untested_us = train->sent_us - capacity->proven_us;
	const bool has_faded = 2 * capacity->rate_bps <
			       (capacity->is_unrated ? capacity->best_bps : capacity->ceiling_bps);

	if (capacity->calm_us == NEVER || now_us - capacity->proven_us < TRAIN_GAP_US / 2)
		return false;
	if (AGREEMENT * capacity->rate_bps > MIN(capacity->ceiling_bps, capacity->loss.limit_bps))
		return train->repeats;
	return train->repeats ||
	       now_us - train->sent_us >=
		       (has_faded ? CLAMP(untested_us / 4, TRAIN_GAP_US, TRAIN_GAP_FADED_US)
				  : TRAIN_GAP_MAX_US);
}

unsigned int train_run(struct train *train, const struct capacity *capacity, int64_t now_us)
{
	/* It may have overflowed the link's queue. */
	if (train->is_out && delivery_past(&capacity->delivery, 0)->sent_us > train->sent_us) {
		train->repeats &= ++train->losses < LOSSES_MAX;
		train->is_out = false;
		train->may_grow = train->losses < 2;
		train->bytes = MAX(train->bytes / 2, BYTES_LEAST);
	}
	if (train->is_out || !is_due(train, capacity, now_us))
		return 0;
	train->may_grow |= !train->repeats;
	train->is_out = true;
	train->has_head = false;
	train->sent_us = now_us;
	return train->bytes;
}

void train_read_head(struct train *train, uint32_t received_us, uint32_t received_bytes)
{
	train->has_head = true;
	train->head_us = received_us;
	train->head_bytes = received_bytes;
}

/* Returns whether another train must confirm this one. */
static bool judge(struct train *train, struct capacity *capacity, double bits, double gap_us)
{
	const double error_us = TRAIN_ERROR_US + 2 * capacity->delivery.jitter_us;
	const double least_bps = bits * SEC / (gap_us + error_us), bps = bits * SEC / gap_us;

	/* A link may be too fast to measure. Then load must show what it has not got back. */
	if (least_bps > capacity->rate_bps)
		capacity_set_rate(capacity, gap_us > error_us ? least_bps : capacity->ceiling_bps);
	else if (gap_us < error_us)
		capacity_set_rate(capacity, MAX(capacity->rate_bps, capacity->best_bps));
	if (gap_us < 2 * error_us || AGREEMENT * bps > capacity->rate_bps)
		return false;
	train->slow_bps = train->slow_count > 0 ? MAX(train->slow_bps, bps) : bps;
	if (++train->slow_count < SLOW_TRAINS)
		return true;
	capacity_set_rate(capacity, train->slow_bps);
	return false;
}

/* A rate that the operator gave need only be roughly right, and that takes a shorter train. */
static bool is_plausible(const struct capacity *capacity, double bits, double gap_us)
{
	return !capacity->is_unrated && capacity->rate_bps == capacity->ceiling_bps &&
	       bits * SEC / (gap_us + TRAIN_ERROR_US) > capacity->ceiling_bps / 4;
}

void train_read_tail(struct train *train, struct capacity *capacity, uint32_t received_us,
		     uint32_t received_bytes)
{
	const double bits = 8.0 * (int32_t)(received_bytes - train->head_bytes);
	const double gap_us = MAX((int32_t)(received_us - train->head_us), 1);
	const double clear_us = TRAIN_CLEAR_US + 4 * capacity->delivery.jitter_us;

	if (!train->is_out || !train->has_head || bits < 4.0 * train->bytes)
		return;
	train->is_out = false;
	if (gap_us < clear_us && train->may_grow && train->bytes < BYTES_MOST &&
	    !is_plausible(capacity, bits, gap_us)) {
		train->bytes *= 2;
		train->repeats = true;
		return;
	}
	train->repeats =
		!is_plausible(capacity, bits, gap_us) && judge(train, capacity, bits, gap_us);
	if (!train->repeats)
		train->slow_count = train->losses = 0;
	if (gap_us > 3 * clear_us)
		train->bytes = MAX(train->bytes / 2, BYTES_LEAST);
}
