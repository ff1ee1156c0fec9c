/*
 * Retransmission across one link, so that TCP does not take the link's loss for congestion.
 *
 * The sender numbers its data frames and keeps copies. The receiver asks for those that are
 * missing, and holds the later ones back until they come or it gives up, so frames stay in order.
 * Frames start at their source-route header. Each end belongs to one thread, and starts zeroed.
 */
#pragma once

#include "common/link/timers.h"
#include "common/wire/wire.h"

#define REPAIR_SLOTS 1024
#define REPAIR_TRIES 4

/* The most that a message lists, and its size then. */
#define REPAIR_LIST_MAX 64
#define REPAIR_MESSAGE_MAX (sizeof(struct wire_repair) + REPAIR_LIST_MAX * sizeof(uint16_t))

struct repair_copy {
	uint16_t length;
	uint8_t bytes[];
};

/* Last in each end, which need only be allocated as far as repair_unused_bytes() says. */
struct repair_copies {
	bool jumbo; /* else no frame is longer than MESH_MTU_MAX */
	_Alignas(struct repair_copy)
		uint8_t area[REPAIR_SLOTS * (sizeof(struct repair_copy) + JUMBO_MTU_MAX)];
};

static inline size_t repair_unused_bytes(bool jumbo)
{
	return jumbo ? 0 : REPAIR_SLOTS * (JUMBO_MTU_MAX - MESH_MTU_MAX);
}

struct repair_sender {
	uint16_t next;
	int64_t tail_due_us; /* 0 once the receiver has been told */
	uint16_t wanted[REPAIR_SLOTS];
	unsigned int wanted_first, wanted_count;
	struct repair_sent {
		int64_t time_us;
		uint8_t tries_left;
		bool is_wanted;
	} sent[REPAIR_SLOTS];
	struct repair_copies copies;
};

/* Numbers a data frame that leaves now. */
void repair_number(struct repair_sender *sender, struct wire_header *frame, size_t length,
		   int64_t now_us);

/* Takes the payload of a REPAIR_REQUEST. */
void repair_take_request(struct repair_sender *sender, const struct wire_repair *request,
			 size_t length, int64_t now_us);

/* The next frame to send again, or NULL. */
const struct repair_copy *repair_resend(struct repair_sender *sender);

/* The loss of the last frame before a lull leaves no gap. Writes a REPAIR_TAIL if one is due. */
size_t repair_write_tail(struct repair_sender *sender, struct wire_repair *tail, int64_t now_us);

/* When the sender has something to send, or NEVER. */
int64_t repair_sender_deadline(const struct repair_sender *sender);

struct repair_receiver {
	bool started;
	uint16_t next, end;  /* to be passed on, and above the highest that is known of */
	unsigned int strays; /* first copies in a row from before `next` */
	int64_t due_us;
	uint64_t abandoned;
	struct repair_awaited {
		int64_t due_us;
		uint8_t tries;
		bool is_held;
	} slots[REPAIR_SLOTS];
	struct repair_copies copies;
};

/* Where the receiver passes on the frames that it held. */
struct repair_sink {
	void (*deliver)(void *context, const struct repair_copy *frame);
	void *context;
};

enum repair_verdict {
	REPAIR_PASS, /* the caller passes it on, and then calls repair_release() */
	REPAIR_HELD, /* it has been copied */
	REPAIR_DUPLICATE,
};

/* Takes a numbered frame, and clears its number. */
enum repair_verdict repair_receive(struct repair_receiver *receiver, struct wire_header *frame,
				   size_t length, int64_t now_us, const struct repair_sink *sink);

/* Takes the payload of a REPAIR_TAIL. */
void repair_take_tail(struct repair_receiver *receiver, const struct wire_repair *tail,
		      size_t length, int64_t now_us);

/* Passes on the frames that no longer wait for another. */
void repair_release(struct repair_receiver *receiver, const struct repair_sink *sink);

/* Writes a REPAIR_REQUEST if one is due, and returns its size. Call repair_release() afterwards. */
size_t repair_write_request(struct repair_receiver *receiver, struct wire_repair *request,
			    int64_t now_us, int64_t round_trip_us);

/* When to call repair_write_request(), or NEVER. */
int64_t repair_receiver_deadline(const struct repair_receiver *receiver);

/* What is left of a link's loss, if it loses requests as often as data. */
double repair_residual_loss(double loss);
