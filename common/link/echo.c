#include "common/link/echo.h"

#include "common/link/load.h"

#include <math.h>

/* Set in the sequence number of a probe, whose loss says nothing about the link's health. */
#define PROBE_BIT (UINT64_C(1) << 63)
#define TRAIN_BIT (UINT64_C(1) << 62)

static bool may_probe_mtu(const struct echo_session *session, int64_t now_us)
{
	const struct liveness *liveness = &session->liveness;

	if (liveness->state == LINK_DOWN)
		return false;
	if (liveness->backup && !liveness_active(liveness, now_us) &&
	    session->mtu.finished_us != LONG_AGO)
		return false;
	if (!liveness->demand_mode)
		return liveness->answered_sequence > 0;
	/* A radio of our own carries whatever its MTU allows. */
	if (liveness->radio_reports)
		return false;
	return liveness_in_use(liveness, now_us) &&
	       now_us - liveness->used_since_us > DEMAND_PROBE_US;
}

struct echo_plan echo_run(struct echo_session *session, int64_t now_us)
{
	const struct liveness *liveness = &session->liveness;
	bool probe_often = liveness_active(liveness, now_us) && !liveness->demand_mode;
	struct echo_plan plan = {.plain = liveness_run(&session->liveness, now_us)};

	if (may_probe_mtu(session, now_us))
		plan.probe_size = mtu_next_probe(&session->mtu, now_us, probe_often);
	plan.plain |= foreign_run(&session->capacity.foreign, now_us) || plan.probe_size != 0;
	return plan;
}

struct msg_link echo_report(const struct echo_session *session)
{
	const struct liveness *liveness = &session->liveness;
	double rate_bps = session->capacity.rate_bps;

	return (struct msg_link){
		.hop = session->hop,
		.failures = liveness->failures,
		.record.rate_bps = rate_bps,
		.record.loss = (float)(1 - sqrt(1 - liveness->echo_loss)),
		.record.delay_us = liveness->demand_mode
					   ? (uint32_t)(FULL_FRAME_BITS * SEC / rate_bps)
					   : liveness->rtt_us / 2,
		.record.mtu = session->mtu.mtu,
		.record.state = liveness->state,
	};
}

uint16_t echo_turn_round(struct wire_header *header, int64_t now_us, uint32_t received_bytes,
			 uint8_t flags)
{
	struct wire_echo *echo = wire_payload(header);

	echo->flags = ECHO_STAMPED | flags;
	echo->received_bytes_be = htobe32(received_bytes);
	echo->received_us_be = htobe32((uint32_t)now_us);
	header->hop_pointer++;
	return be16toh(echo->deaf_ms_be);
}

static size_t write_frame(const struct echo_session *session, struct wire_header *header,
			  int64_t now_us, size_t size, uint64_t nonce, uint8_t requests)
{
	struct route there_and_back = {2, {session->hop, hop_reverse(session->hop, session->self)}};
	size_t header_size = wire_build(header, PAYLOAD_ECHO, session->self, &there_and_back);
	int64_t deaf_ms = (now_us - session->liveness.heard_us) / MSEC;
	struct wire_echo *echo = wire_payload(header);

	size = MAX(size, FRAME_MIN - sizeof(struct ethernet));
	header->payload_length_be = htobe16(size - header_size);
	memset(echo, 0, size - header_size);
	echo->nonce_be = htobe64(session->secret + nonce);
	echo->deaf_ms_be = htobe16(CLAMP(deaf_ms, 0, UINT16_MAX));
	echo->requests = requests;
	return size;
}

size_t echo_write(struct echo_session *session, struct wire_header *header, int64_t now_us,
		  uint16_t probe_size, struct echo_sender sender)
{
	uint64_t nonce;

	if (probe_size != 0) {
		nonce = session->probe_nonce = (session->probe_nonce + 1) | PROBE_BIT;
	} else {
		nonce = ++session->sequence;
		session->sent[nonce % ECHOES_OUTSTANDING] = (struct echo_sent){
			now_us, sender.sent_bytes, sender.paced, sender.backlogged, true};
	}
	return write_frame(session, header, now_us, probe_size, nonce,
			   (sender.asks_repair ? ECHO_ASKS_REPAIR : 0) |
				   (sender.asks_filler ? ECHO_ASKS_FILLER : 0));
}

size_t echo_write_train(struct echo_session *session, struct wire_header *header, int64_t now_us,
			enum train_part part, size_t size)
{
	if (part == TRAIN_HEAD)
		session->train_nonce = (session->train_nonce + TRAIN_PARTS) | TRAIN_BIT;
	return write_frame(session, header, now_us, size, session->train_nonce + part,
			   part == TRAIN_PADDING ? ECHO_PADDING : 0);
}

/* A released neighbour sends the padding back too. */
static void read_train(struct echo_session *session, const struct wire_echo *echo, uint64_t part)
{
	const uint32_t at_us = be32toh(echo->received_us_be),
		       bytes = be32toh(echo->received_bytes_be);

	if (part == TRAIN_HEAD)
		train_read_head(&session->train, at_us, bytes);
	else if (part == TRAIN_TAIL)
		train_read_tail(&session->train, &session->capacity, at_us, bytes);
}

static void measure(struct echo_session *session, const struct echo_sent *sent,
		    const struct wire_echo *echo, int64_t now_us)
{
	struct delivery_sample sample = {
		.sent_us = sent->time_us,
		.answered_us = now_us,
		.sent_bytes = sent->bytes,
		.received_us = be32toh(echo->received_us_be),
		.received_bytes = be32toh(echo->received_bytes_be),
		.paced = sent->paced,
		.backlogged = sent->backlogged,
	};

	/* A train may overflow the link's queue, which says nothing of its loss. */
	if (session->liveness.state == LINK_DOWN ||
	    session->capacity.loss.first.sent_us <= session->train.sent_us)
		loss_skip(&session->capacity.loss, &sample);
	if (capacity_update(&session->capacity, &sample))
		rating_update(&session->rating, &session->capacity);
}

static bool read_echo(struct echo_session *session, struct wire_header *header, int64_t now_us,
		      bool estimate_capacity)
{
	const struct wire_echo *echo = wire_payload(header);
	uint64_t sequence = be64toh(echo->nonce_be) - session->secret;
	struct echo_sent *sent = &session->sent[sequence % ECHOES_OUTSTANDING];
	bool stamped = echo->flags & ECHO_STAMPED;

	if ((sequence & PROBE_BIT) && session->probe_nonce - sequence < ECHOES_OUTSTANDING) {
		mtu_probe_answered(&session->mtu, now_us,
				   WIRE_HEADER_SIZE(2) + be16toh(header->payload_length_be));
		return true;
	}
	if ((sequence & TRAIN_BIT) && sequence - session->train_nonce < TRAIN_PARTS) {
		if (stamped)
			read_train(session, echo, sequence - session->train_nonce);
		return true;
	}
	if (session->sequence - sequence >= ECHOES_OUTSTANDING || !sent->outstanding)
		return false;
	sent->outstanding = false;
	session->peer_repairs = stamped && (echo->flags & ECHO_REPAIRING);
	session->slower_echoes = stamped ? echo->flags >> ECHO_SLOWER_SHIFT : 0;
	if (stamped && estimate_capacity)
		measure(session, sent, echo, now_us);
	liveness_answered(&session->liveness, now_us, sequence, sent->time_us,
			  stamped && (echo->flags & ECHO_LEAVING));
	mtu_echo_answered(&session->mtu, now_us, sent->time_us,
			  liveness_losses_needed(&session->liveness));
	return true;
}

bool echo_read(struct echo_session *session, struct wire_header *header, int64_t now_us,
	       bool estimate_capacity)
{
	const uint16_t mtu = session->mtu.mtu;
	const bool is_ours = read_echo(session, header, now_us, estimate_capacity);

	if (session->mtu.mtu < mtu)
		capacity_excuse_loss(&session->capacity);
	return is_ours;
}
