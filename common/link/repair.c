#include "common/link/repair.h"

#include <math.h>

/* So many lost in a row are an outage, and asking for them would only prolong it. */
#define GAP_MAX (REPAIR_SLOTS / 4)

/* So many old numbers in a row mean that the sender has restarted. */
#define STRAYS_MAX 4

_Static_assert((REPAIR_NUMBER_MASK + 1) % REPAIR_SLOTS == 0, "a number keeps its slot as it wraps");

/* How far `number` lies after `base`. */
static int distance(uint16_t number, uint16_t base)
{
	const int half = (REPAIR_NUMBER_MASK + 1) / 2;

	return ((number - base + half) & REPAIR_NUMBER_MASK) - half;
}

static size_t copy_room(const struct repair_copies *copies)
{
	return copies->jumbo ? JUMBO_MTU_MAX : MESH_MTU_MAX;
}

static struct repair_copy *copy_of(struct repair_copies *copies, unsigned int number)
{
	return (void *)&copies
		->area[number % REPAIR_SLOTS * (sizeof(struct repair_copy) + copy_room(copies))];
}

static void copy_frame(struct repair_copies *copies, unsigned int number,
		       const struct wire_header *frame, size_t length)
{
	struct repair_copy *copy = copy_of(copies, number);

	copy->length = MIN(length, copy_room(copies));
	memcpy(copy->bytes, frame, copy->length);
}

static size_t listed(const struct wire_repair *message, size_t length)
{
	if (length < sizeof(*message))
		return 0;
	return MIN(message->count, (length - sizeof(*message)) / sizeof(message->numbers_be[0]));
}

static size_t finish(struct wire_repair *message, enum repair_kind kind, unsigned int count)
{
	message->kind = kind;
	message->count = count;
	return count > 0 ? sizeof(*message) + count * sizeof(message->numbers_be[0]) : 0;
}

void repair_number(struct repair_sender *sender, struct wire_header *frame, size_t length,
		   int64_t now_us)
{
	uint16_t number = sender->next++ & REPAIR_NUMBER_MASK;

	frame->link_number_be = htobe16(REPAIR_NUMBERED | REPAIR_RESENT | number);
	copy_frame(&sender->copies, number, frame, length);
	frame->link_number_be = htobe16(REPAIR_NUMBERED | number);
	sender->sent[number % REPAIR_SLOTS] = (struct repair_sent){now_us, REPAIR_TRIES};
	sender->tail_due_us = now_us + REPAIR_TAIL_US;
}

void repair_take_request(struct repair_sender *sender, const struct wire_repair *request,
			 size_t length, int64_t now_us)
{
	for (size_t i = 0; i < listed(request, length) && sender->wanted_count < REPAIR_SLOTS;
	     i++) {
		uint16_t number = be16toh(request->numbers_be[i]), slot = number % REPAIR_SLOTS;
		struct repair_sent *sent = &sender->sent[slot];
		int age = distance(sender->next, number);

		if (age < 1 || age > REPAIR_SLOTS || now_us - sent->time_us > REPAIR_STALE_US)
			continue;
		if (sent->is_wanted || sent->tries_left == 0)
			continue;
		sent->is_wanted = true;
		sent->tries_left--;
		sender->wanted[(sender->wanted_first + sender->wanted_count++) % REPAIR_SLOTS] =
			slot;
	}
}

const struct repair_copy *repair_resend(struct repair_sender *sender)
{
	while (sender->wanted_count > 0) {
		uint16_t slot = sender->wanted[sender->wanted_first++ % REPAIR_SLOTS];

		sender->wanted_count--;
		if (sender->sent[slot].is_wanted) {
			sender->sent[slot].is_wanted = false;
			return copy_of(&sender->copies, slot);
		}
	}
	return NULL;
}

size_t repair_write_tail(struct repair_sender *sender, struct wire_repair *tail, int64_t now_us)
{
	if (sender->tail_due_us == 0 || now_us < sender->tail_due_us)
		return 0;
	sender->tail_due_us = 0;
	tail->numbers_be[0] = htobe16(sender->next & REPAIR_NUMBER_MASK);
	return finish(tail, REPAIR_TAIL, 1);
}

int64_t repair_sender_deadline(const struct repair_sender *sender)
{
	if (sender->wanted_count > 0)
		return 0;
	return sender->tail_due_us != 0 ? sender->tail_due_us : NEVER;
}

static struct repair_awaited *slot_of(struct repair_receiver *receiver, uint16_t number)
{
	return &receiver->slots[number % REPAIR_SLOTS];
}

static void pass_next(struct repair_receiver *receiver, const struct repair_sink *sink)
{
	uint16_t number = receiver->next++;

	if (slot_of(receiver, number)->is_held)
		sink->deliver(sink->context, copy_of(&receiver->copies, number));
	else
		receiver->abandoned++;
}

static void start_at(struct repair_receiver *receiver, uint16_t number,
		     const struct repair_sink *sink)
{
	while (receiver->next != receiver->end)
		pass_next(receiver, sink);
	receiver->next = receiver->end = number;
	receiver->started = true;
	receiver->strays = 0;
}

/* All the frames before `number` have been sent. */
static void await_until(struct repair_receiver *receiver, uint16_t number, int64_t now_us)
{
	if (receiver->next == receiver->end)
		receiver->due_us = NEVER;
	while (distance(number, receiver->end) > 0) {
		*slot_of(receiver, receiver->end++) =
			(struct repair_awaited){now_us + REPAIR_REORDER_US};
		receiver->due_us = MIN(receiver->due_us, now_us + REPAIR_REORDER_US);
	}
}

enum repair_verdict repair_receive(struct repair_receiver *receiver, struct wire_header *frame,
				   size_t length, int64_t now_us, const struct repair_sink *sink)
{
	uint16_t number = be16toh(frame->link_number_be) & REPAIR_NUMBER_MASK;
	bool resent = be16toh(frame->link_number_be) & REPAIR_RESENT;
	bool behind = distance(number, receiver->next) < 0;

	frame->link_number_be = 0;
	if (resent && (behind || distance(number, receiver->end) >= 0))
		return REPAIR_DUPLICATE;
	if (receiver->started && behind && ++receiver->strays < STRAYS_MAX)
		return REPAIR_PASS;
	if (!receiver->started || behind || distance(number, receiver->end) > GAP_MAX)
		start_at(receiver, number, sink);
	receiver->strays = 0;
	while (distance(number, receiver->next) >= REPAIR_SLOTS)
		pass_next(receiver, sink);
	await_until(receiver, number, now_us);
	if (distance(number, receiver->end) == 0)
		*slot_of(receiver, receiver->end++) = (struct repair_awaited){0};
	if (slot_of(receiver, number)->is_held)
		return REPAIR_DUPLICATE;
	if (distance(number, receiver->next) == 0) {
		receiver->next++;
		return REPAIR_PASS;
	}
	slot_of(receiver, number)->is_held = true;
	copy_frame(&receiver->copies, number, frame, length);
	return REPAIR_HELD;
}

void repair_take_tail(struct repair_receiver *receiver, const struct wire_repair *tail,
		      size_t length, int64_t now_us)
{
	uint16_t end;

	if (!receiver->started || listed(tail, length) == 0)
		return;
	end = be16toh(tail->numbers_be[0]);
	if (distance(end, receiver->end) > GAP_MAX || distance(end, receiver->next) > REPAIR_SLOTS)
		return;
	await_until(receiver, end, now_us);
}

void repair_release(struct repair_receiver *receiver, const struct repair_sink *sink)
{
	while (receiver->next != receiver->end) {
		const struct repair_awaited *slot = slot_of(receiver, receiver->next);

		if (!slot->is_held && slot->tries <= REPAIR_TRIES)
			return;
		pass_next(receiver, sink);
	}
}

size_t repair_write_request(struct repair_receiver *receiver, struct wire_repair *request,
			    int64_t now_us, int64_t round_trip_us)
{
	unsigned int count = 0;

	if (now_us < repair_receiver_deadline(receiver))
		return 0;
	receiver->due_us = NEVER;
	for (uint16_t number = receiver->next; number != receiver->end; number++) {
		struct repair_awaited *slot = slot_of(receiver, number);

		if (slot->is_held || slot->tries > REPAIR_TRIES)
			continue;
		if (now_us >= slot->due_us && count < REPAIR_LIST_MAX) {
			/* Each try waits longer, as the frames asked for may be in a queue. */
			slot->due_us =
				now_us + round_trip_us * (5 + 2 * slot->tries) / 4 + 3 * MSEC;
			if (++slot->tries <= REPAIR_TRIES)
				request->numbers_be[count++] = htobe16(number & REPAIR_NUMBER_MASK);
		}
		receiver->due_us = MIN(receiver->due_us, slot->due_us);
	}
	return finish(request, REPAIR_REQUEST, count);
}

int64_t repair_receiver_deadline(const struct repair_receiver *receiver)
{
	return receiver->next != receiver->end ? receiver->due_us : NEVER;
}

double repair_residual_loss(double loss)
{
	return loss * pow(1 - (1 - loss) * (1 - loss), REPAIR_TRIES);
}
