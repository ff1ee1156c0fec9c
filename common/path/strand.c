#include "common/path/strand.h"

#include <math.h>
#include <stdlib.h>

#define PACING_GAIN 1.04
#define TRIAL_GAIN 0.8
#define PROBING_MOST 0.25F
#define FILLED_SHARE 0.9F
#define SAMPLE_LEAST_US (20 * MSEC)
#define SAMPLE_LEAST_PACKETS 8
#define RATE_LEAST_BPS 64e3
#define RATE_MOST_BPS 400e9

/* Delay that outlasts so many cuts of the rate is no queue: the path has become longer. */
#define OVERFULL_SAMPLES 4

static void set_rate(struct strand *strand, double us_per_byte)
{
	strand->us_per_byte =
		(float)CLAMP(us_per_byte, 8 * SEC / RATE_MOST_BPS, 8 * SEC / RATE_LEAST_BPS);
}

void strand_init(struct strand *strand, double rate_bps, int64_t timeout_us)
{
	*strand = (struct strand){.timeout_us = timeout_us};
	set_rate(strand, 8.0 * SEC / MAX(rate_bps, 1));
}

void strand_restart(struct strand *strand)
{
	strand->measured = false;
	strand->reported = strand->sent;
	strand->paced_until_us = 0;
}

int32_t strand_cushion_us(const struct strand *strand)
{
	return (int32_t)MIN(STRAND_CUSHION_US + (int64_t)(2 * strand->jitter_us),
			    STRAND_CUSHION_MAX_US);
}

int64_t strand_tolerance_us(const struct strand *strand)
{
	const float usual_us = MAX(32 * strand->jitter_us, 1.5F * strand->worst_queue_us);

	return CLAMP((int64_t)usual_us, strand->timeout_us, STRAND_TOLERANCE_MAX_US);
}

bool strand_is_variable(const struct strand *strand)
{
	return strand_cushion_us(strand) > 2 * STRAND_CUSHION_US ||
	       strand->worst_queue_us > STRAND_OVERDUE_US;
}

int64_t strand_late_us(const struct strand *strand)
{
	return (int64_t)strand->round_trip_us + 2 * (int64_t)strand_cushion_us(strand) +
	       STRAND_OVERDUE_US;
}

void strand_pace(struct strand *strand, uint32_t bytes, int64_t now_us)
{
	strand->paced_until_us =
		MAX(strand->paced_until_us, (double)now_us) + (float)bytes * strand->us_per_byte;
}

int64_t strand_silent_us(const struct strand *strand)
{
	return strand_is_owed(strand) ? strand->expected_us + strand_tolerance_us(strand) : NEVER;
}

int64_t strand_ready_us(const struct strand *strand, int64_t now_us)
{
	const int64_t cushion_us = strand_cushion_us(strand);
	/* The time to send the last reported packet, and all after it. */
	const float unreported_us =
		(float)(strand->sent.bytes - strand->reported.bytes + strand->packet_bytes) *
		strand->us_per_byte;
	int64_t empty_us = (int64_t)strand->paced_until_us;

	if (!strand_is_owed(strand))
		return empty_us - cushion_us;
	if (now_us > strand->expected_us + STRAND_OVERDUE_US + cushion_us)
		return NEVER;
	if (!strand->measured || now_us < strand->drain_until_us)
		return empty_us;
	empty_us =
		MAX(empty_us, strand->reported_sent_us + strand->queue_us + (int64_t)unreported_us);
	return empty_us - cushion_us;
}

static void begin_drain(struct strand *strand, int64_t now_us)
{
	const int64_t cushion_us = strand_cushion_us(strand);

	if (now_us - strand->based_us >= STRAND_DRAIN_US) {
		strand->based_us = now_us;
		strand->base_us = strand->next_base_us;
		strand->next_base_us += STRAND_TOLERANCE_MAX_US;
		strand->worst_queue_us *= 0.9F;
	}
	strand->drain_at_us = now_us + STRAND_DRAIN_US;
	/* While drains find much of that, there may be more, and it counts as round trip. */
	strand->has_old_queue &= strand->fallen_us > cushion_us;
	strand->drain_until_us =
		now_us + MAX(2 * cushion_us + 4 * STRAND_CUSHION_US,
			     strand->has_old_queue ? (int64_t)strand->round_trip_us : 0);
	strand->fallen_us = 0;
}

/* A path that jitters also changes its rate, so it is given room to show that it has. */
static double pacing_gain(const struct strand *strand)
{
	const float cushion_us = (float)strand_cushion_us(strand);

	return PACING_GAIN + (cushion_us - STRAND_CUSHION_US) /
				     (strand->round_trip_us + cushion_us + SAMPLE_LEAST_US);
}

struct strand_mark strand_send(struct strand *strand, uint32_t bytes, bool trial, int64_t now_us)
{
	double slowness = 1 / (trial ? TRIAL_GAIN : pacing_gain(strand));
	const uint32_t gap_us = (uint32_t)now_us - strand->sent.sent_us;
	const bool dry =
		(float)gap_us > (float)MAX(strand->queue_us / 2, strand_cushion_us(strand) / 2) +
					2 * (float)bytes * strand->us_per_byte;
	uint16_t own_queue_us;

	if (strand->measured && now_us >= strand->drain_at_us)
		begin_drain(strand, now_us);
	if (now_us < strand->drain_until_us)
		slowness = 2;
	strand->packet_bytes = bytes;
	if (gap_us > 10 * MSEC)
		strand->resumed_us = now_us;
	if (!strand_is_owed(strand))
		strand->expected_us = now_us + (strand->measured ? (int64_t)strand->round_trip_us
								 : STRAND_FIRST_REPORT_US);
	own_queue_us = (uint16_t)CLAMP(strand->paced_until_us - (double)now_us, 0, UINT16_MAX);
	strand->paced_until_us = MAX(strand->paced_until_us, (double)(now_us - MSEC)) +
				 slowness * bytes * strand->us_per_byte;
	strand->sent = (struct strand_mark){(uint32_t)now_us, strand->sent.bytes + bytes,
					    strand->sent.packets + 1, strand->sent.gaps + dry,
					    own_queue_us};
	return strand->sent;
}

static void measure_delay(struct strand *strand, uint32_t delay_us, int32_t own_growth_us,
			  int64_t now_us)
{
	const int32_t before_us = strand->queue_us;
	const int64_t fall_us = (int32_t)(strand->base_us - delay_us);
	int32_t change_us;

	/* The old least delay included a queue. The new one may too, so drain again soon. */
	if (fall_us > strand_cushion_us(strand) / 4)
		strand->drain_at_us = MIN(strand->drain_at_us, now_us + 50 * MSEC);
	strand->fallen_us += MAX(fall_us, 0);
	if (fall_us > 0)
		strand->base_us = delay_us;
	if (bond_before(delay_us, strand->next_base_us))
		strand->next_base_us = delay_us;
	strand->queue_us = (int32_t)CLAMP(-fall_us, 0, 10 * SEC);
	/* What our own bursts explain is no jitter, and nor is one long pause. */
	change_us = strand->queue_us - before_us;
	change_us = MIN(abs(change_us), abs(change_us - own_growth_us));
	change_us = MIN(change_us, 4 * strand_cushion_us(strand));
	strand->jitter_us += ((float)change_us - strand->jitter_us) / 32;
	strand->worst_queue_us = MAX(strand->worst_queue_us, (float)strand->queue_us);
}

static void begin_sample(struct strand *strand)
{
	strand->sample = (struct strand_sample){strand->reported.bytes,   strand->arrived_us,
						strand->reported.packets, strand->queue_us,
						strand->reported.gaps,    strand->arrived_packets};
}

static void check_base(struct strand *strand, int64_t now_us)
{
	const int32_t least_us = strand->sample.least_queue_us;

	if (least_us < 3 * strand_cushion_us(strand) / 2) {
		strand->overfull_samples = 0;
	} else if (++strand->overfull_samples >= OVERFULL_SAMPLES) {
		strand->overfull_samples = 0;
		strand->next_base_us = strand->base_us += least_us;
		strand->queue_us -= least_us;
		begin_drain(strand, now_us);
	}
}

/* Behind a queue, and with more to send, arrivals show the rate. Else only that it is no less. */
static void measure_rate(struct strand *strand, int64_t now_us)
{
	struct strand_sample *sample = &strand->sample;
	const float elapsed_us = (float)(int32_t)(strand->arrived_us - sample->arrived_us);
	const int32_t cushion_us = strand_cushion_us(strand);
	const uint32_t packets = strand->reported.packets - sample->packets;
	const uint16_t lost = packets - (strand->arrived_packets - sample->arrived_packets);
	float seen;

	sample->least_queue_us = MIN(sample->least_queue_us, strand->queue_us);
	if (elapsed_us < MAX((float)MAX(SAMPLE_LEAST_US, 4 * cushion_us), strand->round_trip_us) ||
	    packets < SAMPLE_LEAST_PACKETS)
		return;
	seen = elapsed_us / (float)MAX(strand->reported.bytes - sample->bytes, 1);
	/* What a queue drops to stay short would otherwise pass for a rate without a queue. */
	if (lost < packets)
		seen *= (float)packets / (float)(packets - lost);
	/* The last packet of a burst always meets a queue. */
	if (sample->least_queue_us > 3 * cushion_us / 2 ||
	    (sample->least_queue_us > cushion_us / 2 && sample->held_back &&
	     sample->gaps == strand->reported.gaps)) {
		strand->probing = 0;
		set_rate(strand, 2 / (1 / strand->us_per_byte + 1 / seen));
	} else if (sample->least_queue_us < cushion_us / 4 && sample->held_back &&
		   FILLED_SHARE * seen < strand->us_per_byte) {
		/* The step doubles. The first can fill only a quarter of the cushion. */
		strand->probing = MIN(MAX(2 * strand->probing, (float)cushion_us / 4 / elapsed_us),
				      PROBING_MOST);
		set_rate(strand, MIN(strand->us_per_byte, seen) / (1 + strand->probing));
	} else {
		strand->probing = 0;
		set_rate(strand, MIN(strand->us_per_byte, seen));
	}
	check_base(strand, now_us);
	begin_sample(strand);
}

unsigned int strand_report(struct strand *strand, struct strand_mark mark, uint32_t arrived_us,
			   uint16_t arrived_packets, int64_t now_us)
{
	const int64_t round_trip_us = (uint32_t)now_us - mark.sent_us;
	const uint32_t delay_us = arrived_us - mark.sent_us;
	const int32_t own_growth_us = mark.own_queue_us - strand->reported.own_queue_us;
	const int16_t lost = (int16_t)(mark.packets - strand->reported.packets -
				       (uint16_t)(arrived_packets - strand->arrived_packets));

	strand->reported = mark;
	strand->reported_sent_us = now_us - round_trip_us;
	strand->arrived_us = arrived_us;
	strand->arrived_packets = arrived_packets;
	if (!strand->measured) {
		strand->measured = true;
		strand->base_us = strand->next_base_us = delay_us;
		strand->queue_us = 0;
		strand->round_trip_us = (float)round_trip_us;
		/* The flow may have built a queue before it was bonded. */
		strand->drain_at_us = strand->based_us = now_us;
		strand->fallen_us = round_trip_us;
		strand->has_old_queue = true;
		strand->expected_us = now_us + round_trip_us;
		begin_sample(strand);
		return 0;
	}
	measure_delay(strand, delay_us, own_growth_us, now_us);
	strand->round_trip_us +=
		((float)MAX(round_trip_us - strand->queue_us, 0) - strand->round_trip_us) / 16;
	strand->expected_us = MAX(now_us, strand->resumed_us + (int64_t)strand->round_trip_us);
	measure_rate(strand, now_us);
	/* Loss behind a long queue is congestion, and no fault of the path. */
	return strand->queue_us < 3 * strand_cushion_us(strand) ? MAX(lost, 0) : 0;
}
