#include "common/link/fitness.h"

#include "common/link/timers.h"

/* Pings and keepalives are less, and a call or one of TCP's retransmissions is more. */
#define WANTED_BPS 32e3
/* A link that carries this much, or a quarter of its best, is of use whatever it loses. */
#define USEFUL_BPS 10e6

/* There and back. The excess is a cumulative sum, which 2% of loss takes days to raise so far. */
#define FIT_LOSS 0.035F
#define EXCESS_UNFIT 12.0F
#define EXCESS_MOST 18
/* 5% of loss lets one such run in 2,000 through. */
#define UNBROKEN_FIT 150

/* Of its usual rate, and at most. A configured rate may be overstated, and so counts for less. */
#define FADED_SHARE 0.1
#define FADED_BPS 2e6
#define SURELY_FADED_BPS 0.75e6

void fitness_count_echo(struct fitness *fitness, uint64_t sequence)
{
	/* An outage counts little, since holds deal with those. */
	const unsigned int lost = MIN(sequence - fitness->sequence - 1, 2);

	if (sequence <= fitness->sequence)
		return;
	fitness->sequence = sequence;
	fitness->unbroken = lost > 0 ? 0 : MIN(fitness->unbroken + 1, UNBROKEN_FIT);
	fitness->excess_lost += (float)lost - FIT_LOSS * (float)(lost + 1);
	fitness->excess_lost =
		fitness->unbroken < UNBROKEN_FIT ? CLAMP(fitness->excess_lost, 0, EXCESS_MOST) : 0;
	fitness->lossy = fitness->excess_lost >= (fitness->lossy ? EXCESS_UNFIT / 2 : EXCESS_UNFIT);
}

static enum link_trouble symptom(const struct fitness *fitness, const struct fitness_sample *sample)
{
	const double faded_bps = MAX(MIN(FADED_SHARE * sample->most_bps, FADED_BPS),
				     MIN(FADED_SHARE * sample->configured_bps, SURELY_FADED_BPS));
	const double carried_bps = MIN(sample->tx_bps, sample->rate_bps) + sample->rx_bps;

	if (carried_bps >= USEFUL_BPS)
		return TROUBLE_NONE;
	/* Heavy loss also makes the rate hard to measure. */
	if (fitness->lossy && sample->repaired && sample->flow_loss < FIT_LOSS)
		return TROUBLE_NONE;
	if (sample->rate_bps < faded_bps && sample->tx_bps >= sample->rate_bps / 2)
		return TROUBLE_FADED;
	if (fitness->lossy && (carried_bps < MAX(sample->rate_bps, sample->most_bps) / 4 ||
			       sample->rate_bps < faded_bps))
		return TROUBLE_LOSSY;
	return TROUBLE_NONE;
}

static void declare_unfit(struct fitness *fitness, enum link_trouble trouble, bool repaired,
			  int64_t now_us)
{
	/* Echoes are not repaired, so they cannot tell when repair would do again. */
	fitness->awaits_echoes = fitness->lossy && !repaired;
	fitness->trouble = fitness->awaits_echoes ? TROUBLE_LOSSY : trouble;
	if (trouble == TROUBLE_LOSSY && !repaired)
		return;
	if (now_us - fitness->retry_us > FITNESS_REST_MAX_US)
		fitness->rest_us = 0;
	fitness->rest_us = CLAMP(2 * fitness->rest_us, FITNESS_REST_FIRST_US, FITNESS_REST_MAX_US);
	fitness->retry_us = now_us + fitness->rest_us;
}

void fitness_judge(struct fitness *fitness, const struct fitness_sample *sample, int64_t now_us)
{
	const enum link_trouble seen = symptom(fitness, sample);

	if (sample->tx_bps + sample->rx_bps >= WANTED_BPS)
		fitness->wanted_until_us = now_us + FITNESS_WANTED_US;
	if (fitness->trouble != TROUBLE_NONE) {
		fitness->awaits_echoes &= fitness->excess_lost > 0;
		if ((fitness->awaits_echoes || now_us < fitness->retry_us) &&
		    MIN(sample->tx_bps, sample->rate_bps) < USEFUL_BPS)
			return;
		fitness->trouble = TROUBLE_NONE;
		fitness->awaits_echoes = false;
		fitness->doubt_us = 0;
	}
	/* It falls faster than it rises, and a rate that is climbing back is given time. */
	fitness->doubt_us += seen != TROUBLE_NONE && now_us < fitness->wanted_until_us
				     ? sample->elapsed_us
				     : -2 * sample->elapsed_us;
	if (fitness->doubt_us <= 0 ||
	    (seen == TROUBLE_FADED && sample->rate_bps > 2 * fitness->doubted_bps)) {
		fitness->doubt_us = 0;
		fitness->doubted_bps = sample->rate_bps;
	}
	if (fitness->doubt_us >= FITNESS_PROOF_US)
		declare_unfit(fitness, seen, sample->repaired, now_us);
}
