/* Whatever a neighbour sends, loss repair makes up no frame, and holds none for long. */
#include "common/link/repair.h"
#include "tests/fuzz/fuzz.h"

#define ROUND_TRIP_US MSEC

static struct repair_sender sender;
static struct repair_receiver receiver;
static unsigned int held;

static void deliver(void *context __attribute__((unused)), const struct repair_copy *frame)
{
	assert(held-- > 0 && frame->length == sizeof(struct wire_header));
}

static const struct repair_sink sink = {deliver};

static void run_receiver(int64_t now_us)
{
	uint8_t request[REPAIR_MESSAGE_MAX];

	repair_write_request(&receiver, (void *)request, now_us, ROUND_TRIP_US);
	repair_release(&receiver, &sink);
}

/* Each four bytes are a step: a frame's number, or the start of a message that runs to the end. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	int64_t now_us = SEC;

	memset(&sender, 0, offsetof(struct repair_sender, copies));
	memset(&receiver, 0, offsetof(struct repair_receiver, copies));
	for (; size >= 4; data += 4, size -= 4, now_us += 100) {
		struct wire_header frame = {0};

		if (data[0] == REPAIR_REQUEST) {
			repair_take_request(&sender, (const void *)data, size, now_us);
		} else if (data[0] == REPAIR_TAIL) {
			repair_take_tail(&receiver, (const void *)data, size, now_us);
		} else {
			const struct repair_copy *copy = repair_resend(&sender);

			assert(copy == NULL || copy->length == sizeof(frame));
			repair_number(&sender, &frame, sizeof(frame), now_us);
			memcpy(&frame.link_number_be, data + 2, sizeof(frame.link_number_be));
			if (repair_receive(&receiver, &frame, sizeof(frame), now_us, &sink) ==
			    REPAIR_HELD)
				held++;
		}
		run_receiver(now_us);
		assert(held <= REPAIR_SLOTS);
	}
	for (int64_t end_us = now_us + 100 * MSEC; now_us < end_us; now_us += MSEC)
		run_receiver(now_us);
	assert(held == 0 && repair_receiver_deadline(&receiver) == NEVER);
	return 0;
}
