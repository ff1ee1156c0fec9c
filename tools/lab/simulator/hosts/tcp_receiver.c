#include "tools/lab/simulator/hosts/tcp_receiver.h"

/* Linux acknowledges this many segments singly, so that slow start is quick. */
static const uint32_t quick_acks = 16;

static void remove_block(struct tcp_receiver *receiver, size_t at)
{
	memmove(&receiver->blocks[at], &receiver->blocks[at + 1],
		(--receiver->block_count - at) * sizeof(*receiver->blocks));
}

static void add_block(struct tcp_receiver *receiver, uint32_t number)
{
	size_t at = receiver->block_count;
	struct sack_block *blocks;

	if (receiver->block_count == receiver->block_room) {
		receiver->block_room = 2 * receiver->block_room + 4;
		receiver->blocks =
			xrealloc(receiver->blocks, receiver->block_room * sizeof(*blocks));
	}
	blocks = receiver->blocks;
	while (at > 0 && blocks[at - 1].first > number)
		at--;
	if (at > 0 && blocks[at - 1].end >= number) {
		at--;
		blocks[at].end = MAX(blocks[at].end, number + 1);
	} else {
		memmove(&blocks[at + 1], &blocks[at],
			(receiver->block_count++ - at) * sizeof(*blocks));
		blocks[at] = (struct sack_block){number, number + 1};
	}
	if (at + 1 < receiver->block_count && blocks[at + 1].first == blocks[at].end) {
		blocks[at].end = blocks[at + 1].end;
		remove_block(receiver, at + 1);
	}
	receiver->latest_block = at;
}

bool tcp_receiver_take(struct tcp_receiver *receiver, uint32_t number)
{
	if (number == receiver->next && receiver->block_count == 0)
		return ++receiver->next <= quick_acks || ++receiver->unacknowledged >= 2;
	if (number < receiver->next)
		return true;
	add_block(receiver, number);
	if (receiver->blocks[0].first == receiver->next) {
		receiver->next = receiver->blocks[0].end;
		remove_block(receiver, 0);
		receiver->latest_block = receiver->block_count - 1;
	}
	return true;
}

void tcp_receiver_acknowledge(struct tcp_receiver *receiver, struct segment *ack)
{
	const size_t count = receiver->block_count;

	receiver->unacknowledged = 0;
	ack->acknowledged = receiver->next;
	ack->sack_count = MIN(count, ARRAY_SIZE(ack->sacks));
	for (size_t i = 0; i < ack->sack_count; i++)
		ack->sacks[i] = receiver->blocks[(receiver->latest_block + count - i) % count];
}
