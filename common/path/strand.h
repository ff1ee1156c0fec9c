/*
 * What the sender of a bonded flow knows of one of its paths: the delay, the rate that the flow
 * gets there, and so when the path can take another packet without a queue growing in it.
 *
 * Delays are the receiver's clock less the sender's. Only their differences mean anything.
 */
#pragma once

#include "common/path/bond_timers.h"
#include "common/wire/bond.h"

/* A packet that was sent, and the strand's totals with it. */
struct strand_mark {
	uint32_t sent_us, bytes, packets;
	uint16_t gaps;         /* in the sending, so long that the path may have run dry */
	uint16_t own_queue_us; /* that our own burst should have made for it */
};

struct strand {
	float us_per_byte;
	int64_t timeout_us;
	struct strand_mark sent;
	uint32_t packet_bytes; /* of the last */
	double paced_until_us;
	int64_t resumed_us;  /* when sending last began after a lull */
	int64_t expected_us; /* since when a report has been owed, while packets are unreported */

	bool measured;
	struct strand_mark reported;
	uint32_t arrived_us;
	uint16_t arrived_packets;
	int64_t reported_sent_us;
	int32_t queue_us; /* that the reported packet met */
	float jitter_us, worst_queue_us, round_trip_us;

	uint32_t base_us, next_base_us; /* the least delay: lately, and since `based_us` */
	int64_t based_us, drain_at_us, drain_until_us;
	int64_t fallen_us;  /* the least delay, since the last drain began */
	bool has_old_queue; /* perhaps, from before the flow was bonded */

	float probing; /* the share by which the rate was last raised, while no queue formed */
	unsigned int overfull_samples;
	struct strand_sample {
		uint32_t bytes, arrived_us, packets;
		int32_t least_queue_us;
		uint16_t gaps, arrived_packets;
		bool held_back;
	} sample; /* of the rate, in the making */
};

/* `rate_bps` is a first guess. A packet may always be late by `timeout_us`. */
void strand_init(struct strand *strand, double rate_bps, int64_t timeout_us);

/* Forgets the delay and what is on its way, and keeps the rate and the history of pauses. */
void strand_restart(struct strand *strand);

/* A `trial` goes below the rate, so that any loss is the path's own. */
struct strand_mark strand_send(struct strand *strand, uint32_t bytes, bool trial, int64_t now_us);

/* Takes the news that the packet with this mark has arrived. Returns how many before it were lost
 * without congestion. */
unsigned int strand_report(struct strand *strand, struct strand_mark mark, uint32_t arrived_us,
			   uint16_t arrived_packets, int64_t now_us);

/* When it can take a packet. NEVER while its reports are overdue. */
int64_t strand_ready_us(const struct strand *strand, int64_t now_us);

/* How late a packet may be before the strand counts as silent. */
int64_t strand_tolerance_us(const struct strand *strand);

/* When it will have been silent for too long, or NEVER. */
int64_t strand_silent_us(const struct strand *strand);

/* Whether it jitters or pauses so much that its packets may come late. */
bool strand_is_variable(const struct strand *strand);

/* How long a packet may go unreported before it is late. */
int64_t strand_late_us(const struct strand *strand);

/* Takes the time of a packet that reports will not count. */
void strand_pace(struct strand *strand, uint32_t bytes, int64_t now_us);

/* The queue that is kept in the path, so that it does not run dry. */
int32_t strand_cushion_us(const struct strand *strand);

/* How much later a packet arrives by `a` than by `b`. Both have been measured. */
static inline int64_t strand_lag_us(const struct strand *a, const struct strand *b)
{
	return (int64_t)(int32_t)(a->base_us - b->base_us) + strand_cushion_us(a) -
	       strand_cushion_us(b);
}

static inline double strand_rate_bps(const struct strand *strand)
{
	return 8.0 * SEC / strand->us_per_byte;
}

static inline bool strand_is_owed(const struct strand *strand)
{
	return strand->sent.packets != strand->reported.packets;
}

/* A packet had to wait for it, so it may be asked for more. */
static inline void strand_note_demand(struct strand *strand)
{
	strand->sample.held_back = true;
}
