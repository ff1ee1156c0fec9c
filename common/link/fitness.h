/*
 * Whether a link that answers is of any use to its traffic, so that a backup may take over if not.
 *
 * It is unfit once hosts have tried to use it for some seconds, and have got little because it
 * loses frames that it does not repair, or because its rate has faded to next to nothing. A link
 * that is full at its usual rate is fit, and so is one that nobody wants.
 *
 * Echoes show when the loss is over. A faded link is tried again after a rest.
 */
#pragma once

#include "common/wire/hop_record.h"

/* Starts zeroed. */
struct fitness {
	enum link_trouble trouble; /* none, lossy or faded */
	uint64_t sequence;         /* of the last echo that came back */
	unsigned int unbroken;     /* echoes in a row that did */
	float excess_lost;         /* echoes, beyond what a fit link may lose */
	bool lossy;
	bool awaits_echoes; /* it is unfit until they get through, so it needs more than an idle
			       link's */
	int64_t wanted_until_us;
	int64_t doubt_us;   /* how long it has looked unfit */
	double doubted_bps; /* its rate when that began */
	int64_t retry_us;   /* when it may be tried again */
	int64_t rest_us;    /* before that, the last time */
};

struct fitness_sample {
	int64_t elapsed_us;
	double tx_bps, rx_bps; /* of data */
	double rate_bps;
	double most_bps;       /* that it has ever carried */
	double configured_bps; /* or 0 */
	double flow_loss;
	bool repaired; /* in either direction */
};

void fitness_count_echo(struct fitness *fitness, uint64_t sequence);

/* Call it with each measurement of the load. */
void fitness_judge(struct fitness *fitness, const struct fitness_sample *sample, int64_t now_us);
