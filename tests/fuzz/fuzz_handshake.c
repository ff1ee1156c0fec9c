/*
 * The input as a frame, as the terms inside a Noise message, and as damage to a real initiation or
 * response. No damage may keep the two ends from their session.
 */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/base/ends.h"

static void as_terms(const uint8_t *data, size_t size)
{
	struct terms terms;

	if (terms_read(&terms, data, size))
		assert(size >= TERMS_BYTES && terms.session <= SESSION_ID_MAX);
}

static void as_frame(const uint8_t *data, size_t size)
{
	struct msg_frame frame = {.length = size};

	memcpy(frame.data, data, size);
	sessions_input(air.ends[1].sessions, &frame);
}

static void as_damage(const uint8_t *data, size_t size)
{
	struct msg_frame frame = air.flights[air.sent - 1].frame;

	for (size_t i = 0; i + 1 < size; i += 2)
		frame.data[data[i]] ^= data[i + 1];
	air_deliver(&frame);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (size > FRAME_MAX)
		return 0;
	air.random = 1;
	air_create(2);
	as_terms(data, size);
	sessions_send_mode(air.ends[1].sessions, 2, false);
	air_run(10 * MSEC);
	as_damage(data, size);
	air.delay_us = 10 * MSEC;
	air_run(10 * MSEC);
	as_damage(data, size);
	as_frame(data, size);
	air_run(200 * MSEC);
	assert(sessions_send_mode(air.ends[1].sessions, 2, false) == SEND_SEALED);
	air_destroy();
	return 0;
}
