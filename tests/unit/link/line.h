/* One link in virtual time, with our echo session at its near end. */
#pragma once

#include "common/link/echo.h"
#include "tests/unit/base/unit.h"

#define STEP_US 500
#define IN_FLIGHT_MAX 4096

static struct link {
	struct echo_session session;
	int64_t now_us;
	uint64_t random;

	/* What the link is like */
	bool cut, busy;
	bool stalled; /* the neighbour reads nothing, and later all that has waited */
	double loss;  /* each way */
	unsigned int mtu;
	int64_t delay_us;
	double rate_bps, queue_limit_us;
	double offered_bps;

	double queue_us, sent_bytes, received_bytes;
	unsigned int echoes;
	struct flight {
		int64_t due_us;
		uint8_t frame[WIRE_HEADER_SIZE(2) + sizeof(struct wire_echo)];
	} flights[IN_FLIGHT_MAX];
	unsigned int first, last;
} line;

#define LIVENESS (line.session.liveness)
#define CAPACITY (line.session.capacity)

static void send_echo(uint16_t probe_size)
{
	struct flight *flight = &line.flights[line.last % IN_FLIGHT_MAX];
	uint8_t frame[FRAME_MAX];
	size_t size = echo_write(
		&line.session, (void *)frame, line.now_us, probe_size,
		(struct echo_sender){(uint64_t)line.sent_bytes, true,
				     line.busy && line.offered_bps > CAPACITY.shaping_bps});
	struct wire_echo *echo = wire_payload((void *)frame);
	int64_t arrival_us = line.now_us + line.delay_us + (int64_t)line.queue_us;

	line.echoes++;
	if (line.cut || size > line.mtu ||
	    random_unit(&line.random) > (1 - line.loss) * (1 - line.loss))
		return;
	echo->flags = ECHO_STAMPED;
	echo->received_bytes_be = htobe32((uint64_t)line.received_bytes);
	memcpy(flight->frame, frame, sizeof(flight->frame));
	flight->due_us = arrival_us + line.delay_us;
	line.last++;
}

/* What the shaper or the link's queue has no room for is lost. */
static void carry_data(void)
{
	double offered_bps = line.busy ? line.offered_bps : 0;
	double sent_bits = MIN(offered_bps, CAPACITY.shaping_bps * 0.99) * STEP_US / SEC;
	double drained_us = MAX(line.queue_us - STEP_US, 0);
	double added_us =
		MIN(sent_bits * SEC / line.rate_bps, line.queue_limit_us + STEP_US - drained_us);

	line.sent_bytes += sent_bits / 8;
	line.received_bytes += added_us * line.rate_bps / SEC / 8 * (1 - line.loss);
	line.queue_us = drained_us + added_us;
	if (line.busy)
		liveness_traffic(&LIVENESS, line.now_us);
}

static void return_echoes(void)
{
	for (; line.first != line.last && !line.stalled; line.first++) {
		struct flight *flight = &line.flights[line.first % IN_FLIGHT_MAX];
		struct wire_echo *echo = wire_payload((void *)flight->frame);

		if (flight->due_us > line.now_us)
			return;
		echo->received_us_be = htobe32(line.now_us + 123456789);
		echo_read(&line.session, (void *)flight->frame, line.now_us, true);
	}
}

static void step(void)
{
	struct echo_plan plan;

	line.now_us += STEP_US;
	carry_data();
	return_echoes();
	plan = echo_run(&line.session, line.now_us);
	if (plan.probe_size != 0)
		send_echo(plan.probe_size);
	if (plan.plain)
		send_echo(0);
}

static void run(int64_t duration_us)
{
	for (int64_t end_us = line.now_us + duration_us; line.now_us < end_us;)
		step();
}

static void start(uint64_t seed)
{
	line = (struct link){.session = {.self = 1, .hop = {2, 1, 1}, .secret = mix64(seed)},
			     .now_us = SEC,
			     .random = seed,
			     .busy = true,
			     .mtu = 1700,
			     .delay_us = MSEC,
			     .rate_bps = 100e6,
			     .queue_limit_us = 200 * MSEC,
			     .offered_bps = INFINITY};
	liveness_init(&LIVENESS, line.now_us, 0, 80 * MSEC, 100000000);
	mtu_init(&line.session.mtu, 1700);
	capacity_init(&CAPACITY, 100e6);
	rating_init(&line.session.rating, 100e6);
	run(SEC);
}
