/* Both ends of loss repair, across a lossy link in virtual time. */
#include "common/link/repair.h"
#include "tests/unit/base/unit.h"
#include "tools/lab/medium/medium.h"

#define STEP_US 100
#define DELAY_US (5 * MSEC)
#define FLIGHTS_MAX 4096

/* A data frame is a header and a serial number. */
#define DATA_BYTES (sizeof(struct wire_header) + sizeof(uint32_t))

struct direction {
	struct medium medium;
	struct flight {
		int64_t due_us;
		size_t message_bytes; /* 0 for data */
		uint8_t bytes[REPAIR_MESSAGE_MAX];
	} flights[FLIGHTS_MAX];
	unsigned int first, last;
};

static struct rig {
	struct repair_sender sender;
	struct repair_receiver receiver;
	struct direction there, back;
	int64_t now_us;
	bool cut;
	uint32_t sent, resent, delivered, reordered, latest;
} rig;

static void carry(struct direction *way, const void *bytes, size_t message_bytes)
{
	struct flight *flight = &way->flights[way->last % FLIGHTS_MAX];

	flight->due_us = rig.cut ? MEDIUM_LOST : medium_send(&way->medium, rig.now_us, 100);
	flight->message_bytes = message_bytes;
	memcpy(flight->bytes, bytes, message_bytes > 0 ? message_bytes : DATA_BYTES);
	way->last += flight->due_us > 0;
}

static struct flight *arrival(struct direction *way)
{
	if (way->first == way->last || way->flights[way->first % FLIGHTS_MAX].due_us > rig.now_us)
		return NULL;
	return &way->flights[way->first++ % FLIGHTS_MAX];
}

static void take(const uint8_t *frame)
{
	uint32_t serial;

	memcpy(&serial, frame + sizeof(struct wire_header), sizeof(serial));
	assert_int_equal(((const struct wire_header *)frame)->link_number_be, 0);
	rig.reordered += serial <= rig.latest;
	rig.latest = serial;
	rig.delivered++;
}

static void deliver(void *context __attribute__((unused)), const struct repair_copy *frame)
{
	assert_int_equal(frame->length, DATA_BYTES);
	take(frame->bytes);
}

static void send_data(void)
{
	uint8_t frame[DATA_BYTES] = {0};

	rig.sent++;
	memcpy(frame + sizeof(struct wire_header), &rig.sent, sizeof(rig.sent));
	repair_number(&rig.sender, (void *)frame, DATA_BYTES, rig.now_us);
	carry(&rig.there, frame, 0);
}

static void run_receiver(void)
{
	const struct repair_sink sink = {deliver};
	uint8_t request[REPAIR_MESSAGE_MAX];
	struct flight *flight;
	size_t size;

	while ((flight = arrival(&rig.there)) != NULL) {
		if (flight->message_bytes > 0)
			repair_take_tail(&rig.receiver, (void *)flight->bytes,
					 flight->message_bytes, rig.now_us);
		else if (repair_receive(&rig.receiver, (void *)flight->bytes, DATA_BYTES,
					rig.now_us, &sink) == REPAIR_PASS)
			take(flight->bytes);
		repair_release(&rig.receiver, &sink);
	}
	size = repair_write_request(&rig.receiver, (void *)request, rig.now_us, 2 * DELAY_US);
	if (size > 0)
		carry(&rig.back, request, size);
	repair_release(&rig.receiver, &sink);
}

static void run_sender(void)
{
	const struct repair_copy *copy;
	uint8_t tail[REPAIR_MESSAGE_MAX];
	struct flight *flight;
	size_t size;

	while ((flight = arrival(&rig.back)) != NULL)
		repair_take_request(&rig.sender, (void *)flight->bytes, flight->message_bytes,
				    rig.now_us);
	for (; (copy = repair_resend(&rig.sender)) != NULL; rig.resent++)
		carry(&rig.there, copy->bytes, 0);
	size = repair_write_tail(&rig.sender, (void *)tail, rig.now_us);
	if (size > 0)
		carry(&rig.there, tail, size);
}

static void run(int64_t duration_us, unsigned int frames_each_step)
{
	for (int64_t end_us = rig.now_us + duration_us; rig.now_us < end_us;) {
		rig.now_us += STEP_US;
		run_sender();
		for (unsigned int i = 0; i < frames_each_step; i++)
			send_data();
		run_receiver();
	}
}

/* The receiver cannot know of losses before its first frame, so that one arrives. */
static void start(uint64_t seed, double loss, double burst)
{
	struct medium_settings settings = {.delay_us = DELAY_US};

	memset(&rig, 0, sizeof(rig));
	rig.now_us = SEC;
	medium_configure(&rig.there.medium, &settings, rig.now_us);
	send_data();
	settings = (struct medium_settings){
		.delay_us = DELAY_US, .loss = loss, .loss_burst = burst, .seed = seed};
	medium_configure(&rig.there.medium, &settings, rig.now_us);
	settings.seed = ~seed;
	medium_configure(&rig.back.medium, &settings, rig.now_us);
}

static void finish(void)
{
	run(200 * MSEC, 0);
	assert_true(repair_sender_deadline(&rig.sender) == NEVER);
	assert_true(repair_receiver_deadline(&rig.receiver) == NEVER);
	assert_int_equal(rig.reordered, 0);
}

TEST(two_percent_of_loss_is_repaired_in_order_for_two_percent_more)
{
	for (uint64_t seed = 1; seed <= 5; seed++) {
		start(seed, 0.02, 0);
		run(4 * SEC, 1);
		finish();
		assert_int_equal(rig.delivered, rig.sent);
		assert_near((double)rig.resent / rig.sent, 0.02, 0.003);
	}
}

TEST(what_heavy_loss_leaves_is_as_predicted_and_counted)
{
	start(1, 0.3, 0);
	run(4 * SEC, 1);
	finish();
	assert_near(1 - (double)rig.delivered / rig.sent, repair_residual_loss(0.3), 0.005);
	assert_near(rig.receiver.abandoned, rig.sent - rig.delivered, 3);
}

TEST(order_is_kept_through_bursts_and_at_rates_beyond_the_buffers)
{
	for (uint64_t seed = 1; seed <= 12; seed++) {
		start(seed, 0.05, (double)seed);
		run(500 * MSEC, seed);
		finish();
		assert_true(rig.delivered > 0.93 * rig.sent);
	}
}

TEST(the_last_frame_before_a_lull_is_repaired)
{
	start(1, 0, 0);
	rig.cut = true;
	send_data();
	rig.cut = false;
	finish();
	assert_true(rig.delivered == 2 && rig.resent == 1);
}

TEST(an_outage_is_not_sent_again)
{
	start(1, 0, 0);
	rig.cut = true;
	run(100 * MSEC, 1);
	rig.cut = false;
	run(100 * MSEC, 1);
	finish();
	assert_true(rig.delivered == 1001 && rig.resent == 0);
}

TEST(a_sender_that_starts_again_loses_no_frame)
{
	for (int64_t after_us = MSEC; after_us < 3 * SEC; after_us *= 3) {
		start(1, 0, 0);
		run(after_us, 1);
		memset(&rig.sender, 0, sizeof(rig.sender));
		run(100 * MSEC, 1);
		finish();
		assert_int_equal(rig.delivered, rig.sent);
	}
}

TEST(no_request_gets_a_frame_sent_more_than_its_tries)
{
	const uint8_t request[] = {REPAIR_REQUEST, 200, 0, 0, 0, 0, 0, 1, 0x3f, 0xff};

	start(1, 0, 0);
	for (int i = 0; i < 100; i++) {
		repair_take_request(&rig.sender, (const void *)request, sizeof(request),
				    rig.now_us);
		run(STEP_US, 0);
	}
	finish();
	assert_true(rig.resent == REPAIR_TRIES && rig.delivered == 1);
}

RUN(T(two_percent_of_loss_is_repaired_in_order_for_two_percent_more),
    T(what_heavy_loss_leaves_is_as_predicted_and_counted),
    T(order_is_kept_through_bursts_and_at_rates_beyond_the_buffers),
    T(the_last_frame_before_a_lull_is_repaired), T(an_outage_is_not_sent_again),
    T(a_sender_that_starts_again_loses_no_frame),
    T(no_request_gets_a_frame_sent_more_than_its_tries))
