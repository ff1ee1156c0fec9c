/* Liveness, MTU probing and capacity, over a link in virtual time. */
#include "echo.h"
#include "unit.h"

#define STEP_US 500
#define IN_FLIGHT_MAX 4096

static struct link {
	struct echo_session session;
	int64_t now_us;
	uint64_t random;

	/* What the link is like */
	bool cut, busy;
	double loss; /* each way */
	unsigned int mtu;
	int64_t delay_us;
	double rate_bps, queue_limit_us;

	double queue_us, sent_bytes, received_bytes;
	unsigned int echoes;
	struct flight {
		int64_t due_us;
		uint8_t frame[WIRE_HEADER_SIZE(2) + sizeof(struct wire_echo)];
	} flights[IN_FLIGHT_MAX];
	unsigned int first, last;
} line;

#define LIVENESS (line.session.liveness)

static void send_echo(uint16_t probe_size)
{
	struct flight *flight = &line.flights[line.last % IN_FLIGHT_MAX];
	uint8_t frame[FRAME_MAX];
	size_t size = echo_write(&line.session, (void *)frame, line.now_us, probe_size,
				 (uint64_t)line.sent_bytes);
	struct wire_echo *echo = wire_payload((void *)frame);
	int64_t arrival_us = line.now_us + line.delay_us + (int64_t)line.queue_us;

	line.echoes++;
	if (line.cut || size > line.mtu ||
	    random_unit(&line.random) > (1 - line.loss) * (1 - line.loss))
		return;
	echo->flags = ECHO_STAMPED;
	echo->received_us_be = htobe32(arrival_us + 123456789);
	echo->received_bytes_be = htobe32((uint64_t)line.received_bytes);
	memcpy(flight->frame, frame, sizeof(flight->frame));
	flight->due_us = arrival_us + line.delay_us;
	line.last++;
}

/* A greedy sender fills the shaper. What the link's queue has no room for is lost. */
static void carry_data(void)
{
	double sent_bits = line.session.capacity.shaping_bps * 0.99 * STEP_US / SEC;
	double drained_us = MAX(line.queue_us - STEP_US, 0);
	double added_us =
		MIN(sent_bits * SEC / line.rate_bps, line.queue_limit_us + STEP_US - drained_us);

	line.sent_bytes += sent_bits / 8;
	line.received_bytes += added_us * line.rate_bps / SEC / 8 * (1 - line.loss);
	line.queue_us = drained_us + added_us;
	liveness_traffic(&LIVENESS, line.now_us);
}

static void step(void)
{
	struct echo_plan plan;

	line.now_us += STEP_US;
	if (line.busy)
		carry_data();
	for (; line.first != line.last &&
	       line.flights[line.first % IN_FLIGHT_MAX].due_us <= line.now_us;
	     line.first++)
		echo_read(&line.session, (void *)line.flights[line.first % IN_FLIGHT_MAX].frame,
			  line.now_us, true);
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

static double ms_until(enum link_state wanted)
{
	int64_t began_us = line.now_us;

	while (LIVENESS.state != wanted && line.now_us - began_us < 200 * SEC)
		step();
	return (double)(line.now_us - began_us) / MSEC;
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
			     .queue_limit_us = 200 * MSEC};
	liveness_init(&LIVENESS, line.now_us, 0, 80 * MSEC, 100000000);
	mtu_init(&line.session.mtu, 1700);
	capacity_init(&line.session.capacity, 100e6);
	run(SEC);
}

TEST(silence_is_noticed_after_the_timeout)
{
	start(1);
	line.cut = true;
	assert_near(ms_until(LINK_DOWN), 85, 10);
	run(3 * SEC);
	line.cut = false;
	assert_near(ms_until(LINK_UP), 510, 20);
	line.cut = true;
	assert_near(ms_until(LINK_DOWN), 85, 10);
}

TEST(each_flap_doubles_the_hold_and_calm_forgives)
{
	start(1);
	for (int flap = 0; flap < 6; flap++) {
		line.cut = true;
		run(500 * MSEC);
		line.cut = false;
		assert_near(ms_until(LINK_UP), 500 << flap, 30);
	}
	run(60 * SEC);
	line.cut = true;
	run(500 * MSEC);
	line.cut = false;
	assert_near(ms_until(LINK_UP), 500, 30);
}

TEST(heavy_loss_is_learnt_and_then_raises_no_alarm)
{
	for (uint64_t seed = 1; seed <= 10; seed++) {
		unsigned int failures;

		start(seed);
		line.loss = 0.3;
		run(3 * SEC);
		failures = LIVENESS.failures;
		run(60 * SEC);
		assert_in_range(LIVENESS.failures, failures, failures + 1);
		assert_int_equal(line.session.mtu.mtu, 1700);
		line.cut = true;
		assert_true(ms_until(LINK_DOWN) < 450);
	}
}

TEST(our_own_stall_blames_no_link)
{
	start(1);
	line.now_us += 5 * SEC;
	run(SEC);
	assert_int_equal(LIVENESS.failures, 0);
}

TEST(a_neighbour_that_hears_us_vouches_for_late_echoes_but_a_deaf_one_does_not)
{
	start(1);
	line.cut = true;
	for (int i = 0; i < 40; i++) {
		liveness_heard(&LIVENESS, line.now_us, MSEC);
		run(10 * MSEC);
	}
	assert_int_equal(LIVENESS.state, LINK_UP);
	for (int i = 0; i < 11; i++) {
		liveness_heard(&LIVENESS, line.now_us, 10 * MSEC * i);
		run(10 * MSEC);
	}
	assert_int_equal(LIVENESS.state, LINK_DOWN);
}

TEST(an_idle_link_costs_an_echo_a_second_and_wakes_without_alarm)
{
	start(1);
	line.busy = false;
	line.delay_us = 300 * MSEC;
	run(60 * SEC);
	line.echoes = LIVENESS.failures = 0;
	run(30 * SEC);
	assert_near(line.echoes, 30, 2);
	line.busy = true;
	run(5 * SEC);
	assert_int_equal(LIVENESS.failures, 0);
}

TEST(the_mtu_is_found_exactly_with_and_without_loss_and_rises_again)
{
	for (uint64_t seed = 1; seed <= 20; seed++) {
		start(seed);
		line.loss = seed % 2 ? 0.2 : 0;
		run(2 * SEC);
		line.mtu = 1280 + below(&line.random, 400);
		run(8 * SEC);
		assert_int_equal(line.session.mtu.mtu, line.mtu);
		line.mtu = 1700;
		run(40 * SEC);
		assert_int_equal(line.session.mtu.mtu, 1700);
	}
}

static void assert_follows(double rate_bps, double most_queue_ms)
{
	double before = line.received_bytes;

	for (int i = 0; i < 1000; i++) {
		run(10 * MSEC);
		assert_true(line.queue_us < most_queue_ms * MSEC);
	}
	assert_near((line.received_bytes - before) * 8 / 10 / rate_bps, 0.95, 0.06);
}

TEST(capacity_follows_a_fade_and_the_recovery)
{
	start(1);
	line.rate_bps = 20e6;
	run(4 * SEC);
	assert_follows(20e6, 30);
	line.rate_bps = 100e6;
	run(7 * SEC);
	assert_follows(100e6, 2);
}

TEST(capacity_follows_a_link_that_drops_instead_of_queueing)
{
	start(1);
	line.queue_limit_us = MSEC;
	line.rate_bps = 30e6;
	run(3 * SEC);
	for (int i = 0; i < 100; i++) {
		run(100 * MSEC);
		assert_near(line.session.capacity.rate_bps, 35e6, 10e6);
	}
}

/* Half the rate is offered. For a while the neighbour reads late, and then it catches up. */
TEST(a_stalled_neighbour_does_not_lower_the_rate)
{
	for (int64_t stall_us = 50 * MSEC; stall_us <= 400 * MSEC; stall_us += 50 * MSEC) {
		struct capacity capacity;

		capacity_init(&capacity, 100e6);
		for (int64_t sent_us = 0; sent_us < 2 * SEC + stall_us; sent_us += 10 * MSEC) {
			uint32_t bytes = sent_us * 50 / 8;
			bool stalled = sent_us > SEC && sent_us < SEC + stall_us;
			int64_t read_us =
				stalled ? SEC + stall_us + (sent_us - SEC) / 100 : sent_us;

			capacity_update(&capacity,
					&(struct capacity_sample){sent_us, bytes, read_us, bytes});
		}
		assert_near(capacity.shaping_bps, 100e6, 1e6);
	}
}

TEST(loss_or_delay_that_is_not_ours_does_not_lower_the_rate_for_good)
{
	start(1);
	line.loss = 0.25;
	run(8 * SEC);
	assert_near(line.session.capacity.rate_bps, 100e6, 1e6);
	start(1);
	line.delay_us = 30 * MSEC;
	run(8 * SEC);
	assert_near(line.session.capacity.rate_bps, 100e6, 1e6);
}

/* Twenty neighbours at 1 Mbit/s. The neighbour's hello comes every 5 s while it is in range. */
static void start_crowded(void)
{
	start(1);
	line.busy = false;
	run(3 * SEC);
	liveness_share_channel(&LIVENESS, 1e6, 20);
	line.echoes = 0;
}

static void run_with_hellos(int count)
{
	for (int i = 0; i < count; i++) {
		liveness_heard(&LIVENESS, line.now_us, 0);
		run(5 * SEC);
	}
}

TEST(an_idle_link_on_a_crowded_channel_costs_nothing_and_works_while_it_is_heard)
{
	start_crowded();
	run_with_hellos(20);
	assert_int_equal(LIVENESS.state, LINK_UP);
	assert_near(ms_until(LINK_DOWN), 20000, 10);
	run_with_hellos(1);
	assert_int_equal(LIVENESS.state, LINK_UP);
	assert_int_equal(line.echoes + LIVENESS.failures, 0);
}

TEST(a_busy_link_on_a_crowded_channel_is_echoed_unless_its_radio_reports)
{
	start_crowded();
	line.busy = true;
	run(10 * SEC);
	assert_near(line.echoes, 10, 1);
	line.cut = true;
	assert_near(ms_until(LINK_DOWN), 5000, 1010);

	start_crowded();
	line.busy = true;
	for (uint32_t i = 0; i < 200; i++) {
		liveness_radio_counted(&LIVENESS, line.now_us, UINT32_MAX - 500 + 10 * i, 40);
		run(500 * MSEC);
	}
	assert_int_equal(line.echoes, 0);
	liveness_radio_counted(&LIVENESS, line.now_us, 5, 0);
	assert_int_equal(LIVENESS.state, LINK_UP);
	liveness_radio_counted(&LIVENESS, line.now_us, 8, 3);
	assert_int_equal(LIVENESS.state, LINK_DOWN);
}

TEST(one_lost_frame_is_checked_and_a_neighbour_that_left_is_not_pestered)
{
	start_crowded();
	liveness_transmitted(&LIVENESS, line.now_us, 0, 1);
	run(SEC);
	assert_true(line.echoes == 1 && LIVENESS.state == LINK_UP);
	liveness_transmitted(&LIVENESS, line.now_us, 0, 2);
	run(60 * SEC);
	assert_true(line.echoes == 1 && LIVENESS.state == LINK_DOWN);

	/* Heard again, but deaf to us: it is asked ever less often. */
	line.cut = true;
	run_with_hellos(100);
	assert_true(line.echoes < 12 && LIVENESS.state == LINK_DOWN);
	line.cut = false;
	run_with_hellos(13);
	assert_int_equal(LIVENESS.state, LINK_UP);
}

RUN(T(an_idle_link_on_a_crowded_channel_costs_nothing_and_works_while_it_is_heard),
    T(a_busy_link_on_a_crowded_channel_is_echoed_unless_its_radio_reports),
    T(one_lost_frame_is_checked_and_a_neighbour_that_left_is_not_pestered),
    T(silence_is_noticed_after_the_timeout), T(each_flap_doubles_the_hold_and_calm_forgives),
    T(heavy_loss_is_learnt_and_then_raises_no_alarm), T(our_own_stall_blames_no_link),
    T(a_neighbour_that_hears_us_vouches_for_late_echoes_but_a_deaf_one_does_not),
    T(an_idle_link_costs_an_echo_a_second_and_wakes_without_alarm),
    T(the_mtu_is_found_exactly_with_and_without_loss_and_rises_again),
    T(capacity_follows_a_fade_and_the_recovery),
    T(capacity_follows_a_link_that_drops_instead_of_queueing),
    T(a_stalled_neighbour_does_not_lower_the_rate),
    T(loss_or_delay_that_is_not_ours_does_not_lower_the_rate_for_good))
