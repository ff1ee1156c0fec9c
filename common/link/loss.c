#include "common/link/loss.h"

#include "common/link/load.h"

#include <math.h>

/* Enough to tell 0.1% from none. A link that carries little forgets by the clock. */
#define MEMORY_BYTES (5000.0 * FULL_FRAME_BITS / 8)
#define BENEFIT_OF_DOUBT_BYTES (100.0 * FULL_FRAME_BITS / 8)

#define BURST_BYTES (3.0 * FULL_FRAME_BITS / 8)

/* In fewer frames, chance would pass for the effect of a cut. */
#define WINDOW_BYTES (20 * FULL_FRAME_BITS / 8)

#define HEAVY_LOSS 0.12

/* Growth of the limit in each window: with no load to prove it, near the last cut, and past it. */
#define LIMIT_GROWTH_IDLE 1.005
#define LIMIT_GROWTH_CAREFUL 1.03
#define LIMIT_GROWTH_BOLD 1.15

void loss_init(struct loss *loss)
{
	*loss = (struct loss){.limit_bps = INFINITY, .cut_us = NEVER, .lifted_us = LONG_AGO};
}

void loss_skip(struct loss *loss, const struct delivery_sample *sample)
{
	loss->first = *sample;
	loss->missing_bytes = INT32_MIN;
	loss->carried_bytes = 0;
}

static void push_back(struct loss *loss, const struct delivery_sample *last, double share)
{
	double received_bps = 8.0 * SEC * (last->received_bytes - loss->first.received_bytes) /
			      MAX(last->received_us - loss->first.received_us, 1);

	if (loss->cut_us == NEVER) {
		loss->cut_us = last->answered_us;
		loss->recurs = !isinf(loss->limit_bps) ||
			       last->sent_us - loss->lifted_us < LINK_LATE_MAX_US;
		loss->limit_bps = loss->cut_bps = 0.95 * received_bps / (1 - loss->own_share);
	} else if (last->sent_us - loss->cut_us > LINK_LATE_MAX_US) {
		loss->own_share = MIN(share, 0.9);
		loss->limit_bps = INFINITY;
		loss->cut_us = NEVER;
		loss->lossy_windows = 0;
	}
}

static void raise_limit(struct loss *loss, double sent_bps, int64_t length_us)
{
	loss->cut_us = NEVER;
	/* Loss that has passed once may have done so by itself. A policer's returns. */
	if (!isinf(loss->limit_bps) && (!loss->recurs || loss->limit_bps > 4 * loss->cut_bps)) {
		loss->limit_bps = INFINITY;
		loss->lifted_us = loss->first.sent_us;
	}
	if (sent_bps < 0.8 * loss->limit_bps)
		loss->limit_bps *=
			pow(LIMIT_GROWTH_IDLE, (double)MIN(length_us, 60 * SEC) / LOAD_MEASURE_US);
	else
		loss->limit_bps *= loss->limit_bps < 1.2 * loss->cut_bps ? LIMIT_GROWTH_CAREFUL
									 : LIMIT_GROWTH_BOLD;
}

static void close_window(struct loss *loss, const struct delivery_sample *last, double lost,
			 double rate_bps)
{
	double sent = last->sent_bytes - loss->first.sent_bytes,
	       share = MAX(lost, 0) / MAX(sent, 1);
	int64_t length_us = last->sent_us - loss->first.sent_us;
	double kept = exp(-sent / MEMORY_BYTES - (double)length_us / LOSS_MEMORY_US);
	double sent_bps = 8 * sent * SEC / (double)length_us;
	bool loaded = length_us < LOSS_WINDOW_MAX_US && sent_bps > 0.02 * rate_bps;

	loss->sent_bytes = kept * loss->sent_bytes + sent;
	/* TCP takes a burst of losses as one, and a single outage says nothing of the link. */
	loss->lost_bytes =
		kept * loss->lost_bytes + MIN(lost, 4 * loss->share * sent + BURST_BYTES);
	loss->lost_bytes = MAX(loss->lost_bytes, -BURST_BYTES);
	loss->share = CLAMP(loss->lost_bytes / (loss->sent_bytes + BENEFIT_OF_DOUBT_BYTES), 0, 1);

	if (loaded && share > loss->own_share + HEAVY_LOSS)
		loss->lossy_windows++;
	else if (share < loss->own_share + HEAVY_LOSS / 3 || loss->cut_us == NEVER)
		loss->lossy_windows = 0;
	if (loaded && share < 2 * loss->own_share && isinf(loss->limit_bps))
		loss->own_share += (share - loss->own_share) / 16;
	if (loaded && loss->lossy_windows >= 3)
		push_back(loss, last, share);
	else
		raise_limit(loss, sent_bps, length_us);
}

/*
 * Frames may leave between our reading the counter and the echo, and then hide a loss for the
 * length of one sample. So a window's loss is taken from its sample with the most bytes missing.
 */
bool loss_update(struct loss *loss, const struct delivery_sample *sample, double rate_bps)
{
	int32_t missing = (int32_t)((sample->sent_bytes - loss->first.sent_bytes) -
				    (sample->received_bytes - loss->first.received_bytes));
	const bool was_limited = !isinf(loss->limit_bps);
	int32_t most = loss->missing_bytes = MAX(loss->missing_bytes, missing);

	if (sample->sent_us - loss->first.sent_us <
	    (sample->sent_bytes - loss->first.sent_bytes < WINDOW_BYTES ? LOSS_WINDOW_MAX_US
									: LOAD_MEASURE_US))
		return false;
	close_window(loss, sample, (double)most - loss->carried_bytes, rate_bps);
	loss_skip(loss, sample);
	loss->carried_bytes = most - missing;
	return was_limited && isinf(loss->limit_bps);
}
