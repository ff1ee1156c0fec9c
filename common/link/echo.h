/*
 * One link's echoes, and the three things learnt from them: whether the link works, its MTU and
 * its capacity. The caller moves the frames and tells the time.
 */
#pragma once

#include "common/ipc/messages.h"
#include "common/link/capacity.h"
#include "common/link/liveness.h"
#include "common/link/mtu.h"
#include "common/link/rating.h"
#include "common/link/train.h"

#define ECHOES_OUTSTANDING 256

/* How things stand at our end as an echo leaves. */
struct echo_sender {
	uint32_t sent_bytes; /* all that has been sent on the link */
	bool paced, backlogged;
	bool asks_repair, asks_filler;
};

struct echo_session {
	struct liveness liveness;
	struct mtu_search mtu;
	struct capacity capacity;
	struct rating rating;
	struct train train;
	bool peer_repairs;     /* by its latest answer */
	uint8_t slower_echoes; /* likewise */

	uint16_t self;
	struct hop hop;
	uint64_t secret;
	uint64_t sequence; /* of the last plain echo */
	uint64_t probe_nonce, train_nonce;
	struct echo_sent {
		int64_t time_us;
		uint32_t bytes;
		bool paced, backlogged;
		bool outstanding;
	} sent[ECHOES_OUTSTANDING];
};

/* What to send now: a probe, a plain echo, or both in that order. */
struct echo_plan {
	uint16_t probe_size;
	bool plain;
};

struct echo_plan echo_run(struct echo_session *session, int64_t now_us);

/* The part of a link's report that its echoes tell. */
struct msg_link echo_report(const struct echo_session *session);

/*
 * Stamps the neighbour's echo for its way back, with `flags` from enum echo_flags. Returns how long
 * the neighbour has been deaf, in ms.
 */
uint16_t echo_turn_round(struct wire_header *header, int64_t now_us, uint32_t received_bytes,
			 uint8_t flags);

/*
 * Writes an echo from the source-route header on, and returns its length. It is a probe if
 * `probe_size` is not 0.
 */
size_t echo_write(struct echo_session *session, struct wire_header *header, int64_t now_us,
		  uint16_t probe_size, struct echo_sender sender);

/* Likewise, for one frame of a train. Only padding has a `size`. */
enum train_part {
	TRAIN_HEAD,
	TRAIN_PADDING,
	TRAIN_TAIL,
	TRAIN_PARTS
};
size_t echo_write_train(struct echo_session *session, struct wire_header *header, int64_t now_us,
			enum train_part part, size_t size);

/* Takes an echo that came back. Returns false if it is not one that we are waiting for. */
bool echo_read(struct echo_session *session, struct wire_header *header, int64_t now_us,
	       bool estimate_capacity);
