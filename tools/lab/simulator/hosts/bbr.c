/* BBR version 1, the one in Linux, with its allowance for acknowledgements that come in bunches. */
#include "tools/lab/simulator/hosts/congestion.h"

#include <math.h>

static const double startup_gain = 2 / M_LN2, window_least = 4;
static const double cycle_gains[] = {1.25, 0.75, 1, 1, 1, 1, 1, 1};
static const int64_t round_trip_lasts_us = 10 * SEC, probe_round_trip_us = 200 * MSEC;

struct bbr {
	struct congestion congestion;
	enum {
		STARTUP,
		DRAIN,
		PROBE_BANDWIDTH,
		PROBE_ROUND_TRIP
	} mode;
	uint64_t rounds;
	struct {
		double rate, excess_acked;
	} best[10]; /* of each of the last rounds */
	double rate, excess_acked;
	int64_t round_trip_us, round_trip_seen_us;

	double plateau_rate;
	unsigned int plateau_rounds; /* the pipe is full after three */
	unsigned int phase;
	int64_t phase_began_us, probe_ends_us;
	int64_t bunch_began_us;
	double bunch_acked;

	double window_before;
	bool recovering;
	uint64_t conserves_until; /* a round */
};

static bool has_filled_pipe(const struct bbr *bbr)
{
	return bbr->plateau_rounds >= 3;
}

/* With room for three bursts, which the hosts at both ends may hold. */
static double in_flight_for(const struct bbr *bbr, double gain)
{
	return gain * bbr->rate * (double)bbr->round_trip_us / SEC +
	       3 * congestion_burst(&bbr->congestion);
}

static double pacing_gain(const struct bbr *bbr)
{
	const double gains[] = {startup_gain, 1 / startup_gain, cycle_gains[bbr->phase], 1};

	return gains[bbr->mode];
}

static void update_model(struct bbr *bbr, const struct ack_sample *ack)
{
	const size_t slot = (bbr->rounds += ack->starts_round) % ARRAY_SIZE(bbr->best);
	double expected = bbr->rate * (double)(sim_now_us - bbr->bunch_began_us) / SEC;

	if (bbr->bunch_acked <= expected) {
		bbr->bunch_began_us = sim_now_us;
		bbr->bunch_acked = expected = 0;
	}
	bbr->bunch_acked += ack->acked;
	if (ack->starts_round)
		bbr->best[slot].rate = bbr->best[slot].excess_acked = 0;
	bbr->best[slot].rate = MAX(bbr->best[slot].rate, ack->delivery_rate);
	bbr->best[slot].excess_acked =
		MAX(bbr->best[slot].excess_acked,
		    MIN(bbr->bunch_acked - expected, bbr->congestion.window));
	/* Rounds that were held back on purpose say nothing against the rate. */
	if (bbr->mode == PROBE_ROUND_TRIP)
		bbr->best[slot].rate = MAX(bbr->best[slot].rate, bbr->rate);
	bbr->rate = bbr->excess_acked = 0;
	for (size_t i = 0; i < ARRAY_SIZE(bbr->best); i++) {
		bbr->rate = MAX(bbr->rate, bbr->best[i].rate);
		bbr->excess_acked = MAX(bbr->excess_acked, bbr->best[i].excess_acked);
	}
	if (!ack->starts_round || has_filled_pipe(bbr))
		return;
	bbr->plateau_rounds = bbr->rate >= 1.25 * bbr->plateau_rate ? 0 : bbr->plateau_rounds + 1;
	if (bbr->plateau_rounds == 0)
		bbr->plateau_rate = bbr->rate;
}

/* It begins with any phase but the one that drains. */
static void begin_cycle(struct bbr *bbr)
{
	const size_t count = ARRAY_SIZE(cycle_gains);

	bbr->mode = PROBE_BANDWIDTH;
	bbr->phase = (2 + random_next(&sim_random) % (count - 1)) % count;
	bbr->phase_began_us = sim_now_us;
}

static bool phase_is_over(const struct bbr *bbr, const struct ack_sample *ack)
{
	const bool has_lasted = sim_now_us - bbr->phase_began_us > bbr->round_trip_us;
	const double gain = cycle_gains[bbr->phase], in_flight = ack->in_flight + ack->acked;

	if (gain > 1)
		return has_lasted && (ack->lost > 0 || in_flight >= in_flight_for(bbr, gain));
	return has_lasted || (gain < 1 && in_flight <= in_flight_for(bbr, 1));
}

static void save_window(struct bbr *bbr)
{
	const bool is_reduced = bbr->recovering || bbr->mode == PROBE_ROUND_TRIP;

	bbr->window_before = MAX(is_reduced ? bbr->window_before : 0, bbr->congestion.window);
}

static void follow_round_trip(struct bbr *bbr, const struct ack_sample *ack)
{
	const bool expired = sim_now_us - bbr->round_trip_seen_us > round_trip_lasts_us;

	if (ack->round_trip_us > 0 && (expired || ack->round_trip_us < bbr->round_trip_us)) {
		bbr->round_trip_us = ack->round_trip_us;
		bbr->round_trip_seen_us = sim_now_us;
	}
	if (expired && bbr->mode != PROBE_ROUND_TRIP) {
		save_window(bbr);
		bbr->mode = PROBE_ROUND_TRIP;
		bbr->probe_ends_us = NEVER;
	}
	if (bbr->mode != PROBE_ROUND_TRIP)
		return;
	if (bbr->probe_ends_us == NEVER && ack->in_flight <= window_least)
		bbr->probe_ends_us = sim_now_us + probe_round_trip_us;
	if (sim_now_us < bbr->probe_ends_us || !ack->starts_round)
		return;
	bbr->round_trip_seen_us = sim_now_us;
	bbr->congestion.window = MAX(bbr->congestion.window, bbr->window_before);
	bbr->mode = STARTUP;
	if (has_filled_pipe(bbr))
		begin_cycle(bbr);
}

static void set_window(struct bbr *bbr, const struct ack_sample *ack)
{
	double window = MAX(bbr->congestion.window - ack->lost, 1);
	double target = in_flight_for(bbr, bbr->mode < PROBE_BANDWIDTH ? startup_gain : 2);

	if (has_filled_pipe(bbr))
		target += MIN(bbr->excess_acked, bbr->rate / 10);
	if (ack->in_fast_recovery && bbr->rounds < bbr->conserves_until)
		window = MAX(window, ack->in_flight + ack->acked);
	else if (has_filled_pipe(bbr))
		window = MAX(MIN(window + ack->acked, target), window_least);
	else if (window < target || ack->delivered < 10)
		window = MAX(window + ack->acked, window_least);
	bbr->congestion.window = bbr->mode == PROBE_ROUND_TRIP ? MIN(window, window_least) : window;
}

static void take_ack(struct congestion *congestion, const struct ack_sample *ack)
{
	struct bbr *bbr = (struct bbr *)congestion;
	double rate;

	update_model(bbr, ack);
	if (bbr->mode == PROBE_BANDWIDTH && phase_is_over(bbr, ack)) {
		bbr->phase = (bbr->phase + 1) % ARRAY_SIZE(cycle_gains);
		bbr->phase_began_us = sim_now_us;
	}
	if (bbr->mode == STARTUP && has_filled_pipe(bbr))
		bbr->mode = DRAIN;
	if (bbr->mode == DRAIN && ack->in_flight <= in_flight_for(bbr, 1))
		begin_cycle(bbr);
	follow_round_trip(bbr, ack);
	rate = 0.99 * pacing_gain(bbr) * bbr->rate;
	if (rate > 0 && (has_filled_pipe(bbr) || rate > congestion->pacing_rate))
		congestion->pacing_rate = rate;
	set_window(bbr, ack);
}

static void take_event(struct congestion *congestion, enum congestion_event event,
		       unsigned int in_flight)
{
	struct bbr *bbr = (struct bbr *)congestion;
	const bool is_loss = event == CONGESTION_LOSS || event == CONGESTION_TIMEOUT;

	if (is_loss) {
		save_window(bbr);
		bbr->conserves_until = bbr->rounds + 1;
	}
	congestion->window = is_loss ? in_flight + 1 : MAX(congestion->window, bbr->window_before);
	bbr->recovering = is_loss;
}

struct congestion *bbr_create(int64_t round_trip_us)
{
	struct bbr *bbr = xcalloc(1, sizeof(*bbr));
	const double window = 10;

	bbr->congestion = (struct congestion){take_ack, take_event, window,
					      startup_gain * window * SEC / (double)round_trip_us};
	bbr->round_trip_us = round_trip_us;
	bbr->round_trip_seen_us = bbr->bunch_began_us = sim_now_us;
	return &bbr->congestion;
}
