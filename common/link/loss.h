/*
 * The share of bytes that a link loses, from what we have sent and what the neighbour has received.
 *
 * A link with a policer or a short queue shows its capacity by loss alone. Heavy loss therefore
 * lowers a limit on the rate. If sending less does not help, the loss is the link's own, and the
 * limit goes again.
 */
#pragma once

#include "common/link/delivery.h"

struct loss {
	double share;     /* of the last few thousand frames */
	double limit_bps; /* INFINITY unless our load causes loss */

	struct delivery_sample first;  /* of the present window */
	int32_t missing_bytes;         /* the most, during it, that were sent and not received */
	int32_t carried_bytes;         /* what its start overstates that by */
	double sent_bytes, lost_bytes; /* sums that forget */

	double own_share;           /* what the link loses at any rate */
	unsigned int lossy_windows; /* in a row */
	int64_t cut_us;             /* when the limit went on trial, or NEVER */
	double cut_bps;
	bool recurs; /* the loss came back when the limit rose */
	int64_t lifted_us;
};

void loss_init(struct loss *loss);

/* What was sent before this sample does not count: it began a run, or ended an outage. */
void loss_skip(struct loss *loss, const struct delivery_sample *sample);

/* Returns whether the limit has just gone. */
bool loss_update(struct loss *loss, const struct delivery_sample *sample, double rate_bps);
