#include "tools/lab/simulator/hosts/tcp_sender.h"

#include <stdlib.h>

/* About what Linux's largest send buffer holds, of 4 MB. */
static const uint32_t window_max = 2700;
static const int64_t timeout_least_us = 200 * MSEC, timeout_most_us = 120 * SEC;

struct sent_segment {
	enum {
		FLYING,
		LOST,
		DELIVERED
	} state;
	bool resent;
	uint32_t serial;
	uint32_t skip_to;        /* if it is delivered, so are all before this one */
	uint32_t earlier, later; /* among those that are flying, in the order of sending */
	int64_t sent_us;
	struct delivery {
		uint64_t count;
		int64_t acked_us, sent_us; /* of the last of them */
	} delivered_then;
};

struct tcp_sender {
	tcp_transmit *transmit;
	void *context;
	struct congestion *congestion; /* NULL once it has stopped */
	struct sent_segment
		*segments; /* a ring, and after it the head of the list of those flying */
	uint32_t ring_size;
	uint32_t first, next, count; /* the oldest that is not acknowledged, and the first unsent */
	uint32_t resend_from;        /* none before it is waiting to be sent again */
	unsigned int in_flight, lost, sacked;
	bool window_limited;

	struct delivery delivered;
	uint64_t round_ends_at; /* a count of delivered segments */
	int64_t smoothed_us, variation_us, least_us;

	uint32_t newest_serial; /* of a packet that is known to have arrived */
	int64_t newest_round_trip_us;
	unsigned int reorderings;

	enum {
		OPEN,
		FAST_RECOVERY,
		AFTER_TIMEOUT
	} state;
	uint32_t recovered_at;
	bool may_undo, has_probed;
	unsigned int backoff;
	struct sim_timer timeout, reorder_timer, pacer;
};

static struct sent_segment *segment_at(const struct tcp_sender *sender, uint32_t number)
{
	return &sender->segments[number % sender->ring_size];
}

static struct sent_segment *oldest_flying(const struct tcp_sender *sender)
{
	return sender->in_flight > 0 ? &sender->segments[sender->segments[sender->ring_size].later]
				     : NULL;
}

static void set_state(struct tcp_sender *sender, struct sent_segment *segment, int state)
{
	struct sent_segment *all = sender->segments, *head = &all[sender->ring_size];

	if (segment->state == FLYING) {
		all[segment->earlier].later = segment->later;
		all[segment->later].earlier = segment->earlier;
	}
	sender->in_flight += (state == FLYING) - (segment->state == FLYING);
	sender->lost += (state == LOST) - (segment->state == LOST);
	segment->state = state;
	if (state == LOST)
		sender->resend_from = sender->first;
	if (state == FLYING) {
		segment->earlier = head->earlier;
		segment->later = sender->ring_size;
		head->earlier = all[head->earlier].later = segment - all;
	}
}

static bool may_probe(const struct tcp_sender *sender)
{
	return sender->state == OPEN && !sender->has_probed;
}

static void restart_timeout(struct tcp_sender *sender)
{
	int64_t wait_us = sender->smoothed_us + MAX(4 * sender->variation_us, timeout_least_us);

	wait_us = MIN(wait_us << MIN(sender->backoff, 10), timeout_most_us);
	/* A lone segment may be waiting for a delayed acknowledgement. */
	if (may_probe(sender) && sender->in_flight > 1)
		wait_us = MIN(wait_us, 2 * sender->smoothed_us + 2 * MSEC);
	sim_timer_set(&sender->timeout,
		      sender->first < sender->next ? sim_now_us + wait_us : NEVER);
}

static void send_segment(struct tcp_sender *sender, uint32_t number)
{
	struct sent_segment *segment = segment_at(sender, number);

	if (sender->in_flight == 0)
		sender->delivered.acked_us = sender->delivered.sent_us = sim_now_us;
	segment->resent = number < sender->next;
	if (!segment->resent) {
		segment->state = DELIVERED;
		sender->next++;
	}
	set_state(sender, segment, FLYING);
	segment->sent_us = sim_now_us;
	segment->delivered_then = sender->delivered;
	segment->serial = sender->transmit(sender->context, number);
}

static bool has_new_data(const struct tcp_sender *sender)
{
	return sender->next < sender->count && sender->next - sender->first < sender->ring_size;
}

static uint32_t next_to_send(struct tcp_sender *sender)
{
	if (sender->lost == 0)
		return sender->next;
	sender->resend_from = MAX(sender->resend_from, sender->first);
	while (segment_at(sender, sender->resend_from)->state != LOST)
		sender->resend_from++;
	return sender->resend_from;
}

static void send_allowed(struct tcp_sender *sender)
{
	const struct congestion *congestion = sender->congestion;
	const bool is_paced = congestion->pacing_rate > 0;
	const unsigned int most = is_paced ? congestion_burst(congestion) : sender->ring_size;
	unsigned int sent = 0;

	if (sender->pacer.due_us > sim_now_us)
		return;
	for (; sent < most && sender->in_flight + 1 <= congestion->window &&
	       (sender->lost > 0 || has_new_data(sender));
	     sent++)
		send_segment(sender, next_to_send(sender));
	sender->window_limited = sender->in_flight + 1 > congestion->window;
	if (sent > 0 && is_paced)
		sim_timer_set(&sender->pacer, sim_now_us + (int64_t)((double)(sent * SEC) /
								     congestion->pacing_rate));
	if (sent > 0 && (sender->timeout.due_us >= NEVER || may_probe(sender)))
		restart_timeout(sender);
}

static void tell(struct tcp_sender *sender, enum congestion_event event)
{
	sender->congestion->take_event(sender->congestion, event, sender->in_flight);
}

static void begin_recovery(struct tcp_sender *sender, int state)
{
	if (sender->state == OPEN) {
		tell(sender, CONGESTION_LOSS);
		sender->may_undo = true;
	}
	sender->state = state;
	sender->recovered_at = sender->next;
}

static int64_t reorder_window_us(const struct tcp_sender *sender)
{
	if (sender->reorderings == 0 && (sender->state != OPEN || sender->sacked >= 3))
		return 0;
	return MIN(MAX(sender->reorderings, 1) * sender->least_us / 4, sender->smoothed_us);
}

/* A segment is lost once a later one has arrived, and it is overdue. Returns how many are. */
static unsigned int detect_losses(struct tcp_sender *sender)
{
	const int64_t allowed_us = sender->newest_round_trip_us + reorder_window_us(sender);
	struct sent_segment *oldest;
	unsigned int lost = 0;

	while ((oldest = oldest_flying(sender)) != NULL && oldest->serial < sender->newest_serial) {
		if (oldest->sent_us + allowed_us > sim_now_us) {
			sim_timer_set(&sender->reorder_timer, oldest->sent_us + allowed_us);
			break;
		}
		set_state(sender, oldest, LOST);
		lost++;
	}
	if (lost > 0 && sender->state == OPEN)
		begin_recovery(sender, FAST_RECOVERY);
	return lost;
}

static void take_round_trip(struct tcp_sender *sender, int64_t round_trip_us)
{
	sender->variation_us +=
		(labs(sender->smoothed_us - round_trip_us) - sender->variation_us) / 4;
	sender->smoothed_us += (round_trip_us - sender->smoothed_us) / 8;
	sender->least_us = MIN(sender->least_us, round_trip_us);
}

/* Returns false if the echoed timestamp shows that an earlier copy has arrived, not the last. */
static bool take_delivered(struct tcp_sender *sender, struct sent_segment *segment, uint32_t echoed)
{
	const bool needless = segment->resent && echoed < segment->serial;

	if (!segment->resent && segment->serial < sender->newest_serial)
		sender->reorderings = MAX(sender->reorderings, 1);
	if (needless && sender->may_undo) {
		sender->reorderings += sender->state == FAST_RECOVERY;
		sender->state = OPEN;
		tell(sender, CONGESTION_FALSE_ALARM);
	}
	if (segment->resent)
		sender->may_undo = false;
	set_state(sender, segment, DELIVERED);
	sender->sacked++;
	sender->delivered.count++;
	return !needless;
}

/* `newest` becomes the last to have been sent, of the segments that this is news of. */
static void take_block(struct tcp_sender *sender, struct sack_block block, uint32_t echoed,
		       const struct sent_segment **newest)
{
	for (uint32_t number = MAX(block.first, sender->first); number < block.end;) {
		struct sent_segment *segment = segment_at(sender, number);

		number = segment->state == DELIVERED ? segment->skip_to : number + 1;
		segment->skip_to = MAX(number, block.end);
		if (segment->state != DELIVERED && take_delivered(sender, segment, echoed) &&
		    (*newest == NULL || segment->serial > (*newest)->serial))
			*newest = segment;
	}
}

static void measure(struct tcp_sender *sender, const struct sent_segment *newest,
		    struct ack_sample *sample)
{
	const struct delivery *then = &newest->delivered_then;
	const int64_t interval_us =
		MAX(newest->sent_us - then->sent_us, sim_now_us - then->acked_us);

	sample->round_trip_us = sim_now_us - newest->sent_us;
	take_round_trip(sender, sample->round_trip_us);
	if (newest->serial > sender->newest_serial) {
		sender->newest_serial = newest->serial;
		sender->newest_round_trip_us = sample->round_trip_us;
	}
	sample->starts_round = then->count >= sender->round_ends_at;
	if (sample->starts_round)
		sender->round_ends_at = sender->delivered.count;
	sample->delivery_rate =
		(double)(sender->delivered.count - then->count) * SEC / (double)interval_us;
	sender->delivered.acked_us = sim_now_us;
	sender->delivered.sent_us = newest->sent_us;
}

/* After a false alarm, what had been given up is under way after all. */
static void forget_losses(struct tcp_sender *sender)
{
	while (sender->lost > 0)
		set_state(sender, segment_at(sender, next_to_send(sender)), FLYING);
}

void tcp_sender_take_ack(struct tcp_sender *sender, const struct segment *ack)
{
	const uint64_t delivered_before = sender->delivered.count;
	const bool advances = ack->acknowledged > sender->first;
	const struct sent_segment *newest = NULL;
	struct ack_sample sample = {.window_limited = sender->window_limited};

	if (sender->congestion == NULL)
		return;
	take_block(sender, (struct sack_block){0, ack->acknowledged}, ack->echoed_serial, &newest);
	for (unsigned int i = 0; i < ack->sack_count; i++)
		take_block(sender, ack->sacks[i], ack->echoed_serial, &newest);
	if (advances) {
		sender->sacked -= ack->acknowledged - sender->first;
		sender->first = ack->acknowledged;
		sender->backoff = 0;
		sender->has_probed = false;
	}
	if (newest != NULL)
		measure(sender, newest, &sample);
	if (sender->state != OPEN && sender->first >= sender->recovered_at) {
		sender->state = OPEN;
		sender->may_undo = false;
		tell(sender, CONGESTION_RECOVERED);
	}
	if (sender->state == OPEN)
		forget_losses(sender);
	sample.lost = detect_losses(sender);
	sample.acked = sender->delivered.count - delivered_before;
	sample.in_flight = sender->in_flight;
	sample.delivered = sender->delivered.count;
	sample.least_round_trip_us = sender->least_us;
	sample.in_fast_recovery = sender->state == FAST_RECOVERY;
	if (sample.acked > 0)
		sender->congestion->take_ack(sender->congestion, &sample);
	if (advances)
		restart_timeout(sender);
	send_allowed(sender);
}

static void time_out(struct sim_timer *timer)
{
	struct tcp_sender *sender = CONTAINER_OF(timer, struct tcp_sender, timeout);

	if (may_probe(sender)) {
		const uint32_t number = sender->next - !has_new_data(sender);

		sender->has_probed = true;
		if (number == sender->next || segment_at(sender, number)->state == FLYING)
			send_segment(sender, number);
	} else {
		while (sender->in_flight > 0)
			set_state(sender, oldest_flying(sender), LOST);
		begin_recovery(sender, AFTER_TIMEOUT);
		tell(sender, CONGESTION_TIMEOUT);
		sender->backoff++;
		send_allowed(sender);
	}
	restart_timeout(sender);
}

static void end_reorder_window(struct sim_timer *timer)
{
	struct tcp_sender *sender = CONTAINER_OF(timer, struct tcp_sender, reorder_timer);

	detect_losses(sender);
	send_allowed(sender);
}

static void pace(struct sim_timer *timer)
{
	send_allowed(CONTAINER_OF(timer, struct tcp_sender, pacer));
}

struct tcp_sender *tcp_sender_create(struct congestion *congestion, int64_t round_trip_us,
				     uint32_t count, tcp_transmit *transmit, void *context)
{
	struct tcp_sender *sender = xcalloc(1, sizeof(*sender));
	const uint32_t size = MIN(count, window_max);

	*sender = (struct tcp_sender){transmit,
				      context,
				      congestion,
				      xcalloc(size + 1, sizeof(*sender->segments)),
				      size,
				      .count = count,
				      .smoothed_us = round_trip_us,
				      .variation_us = round_trip_us / 2,
				      .least_us = round_trip_us,
				      .timeout = {time_out},
				      .reorder_timer = {end_reorder_window},
				      .pacer = {pace}};
	sender->segments[size].earlier = sender->segments[size].later = size;
	send_allowed(sender);
	return sender;
}

void tcp_sender_stop(struct tcp_sender *sender)
{
	sim_timer_set(&sender->timeout, NEVER);
	sim_timer_set(&sender->reorder_timer, NEVER);
	sim_timer_set(&sender->pacer, NEVER);
	free(sender->congestion);
	free(sender->segments);
	sender->congestion = NULL;
	sender->segments = NULL;
}
