/* Liveness and MTU probing: one echo session in virtual time, on a link that carries nothing else.
 */
#include "common/link/echo.h"
#include "tests/unit/base/unit.h"

#define TURN_US 500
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
				 (struct echo_sender){0, true});
	struct wire_echo *echo = wire_payload((void *)frame);

	line.echoes++;
	if (line.cut || size > line.mtu ||
	    random_unit(&line.random) > (1 - line.loss) * (1 - line.loss))
		return;
	echo->flags = ECHO_STAMPED;
	memcpy(flight->frame, frame, sizeof(flight->frame));
	flight->due_us = line.now_us + 2 * line.delay_us;
	line.last++;
}

static void return_echoes(void)
{
	for (; line.first != line.last; line.first++) {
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

	line.now_us += TURN_US;
	if (line.busy)
		liveness_traffic(&LIVENESS, line.now_us, 1500, 0);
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
			     .delay_us = MSEC};
	liveness_init(&LIVENESS, line.now_us, 0, 80 * MSEC, 100000000);
	mtu_init(&line.session.mtu, 1700);
	capacity_init(&line.session.capacity, 100e6);
	rating_init(&line.session.rating, 100e6);
	run(SEC);
}

static double ms_until(enum link_state wanted)
{
	int64_t began_us = line.now_us;

	while (LIVENESS.state != wanted && line.now_us - began_us < 200 * SEC)
		step();
	return (double)(line.now_us - began_us) / MSEC;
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

TEST(a_small_packet_has_one_echo_and_a_download_has_fast_ones_at_once)
{
	start(1);
	line.busy = false;
	run(5 * SEC + 500 * MSEC);
	line.echoes = 0;
	liveness_traffic(&LIVENESS, line.now_us, 150, 0);
	run(100 * MSEC);
	assert_int_equal(line.echoes, 1);
	liveness_traffic(&LIVENESS, line.now_us, 15000, 0);
	run(100 * MSEC);
	assert_in_range(line.echoes, 11, 13);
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

TEST(one_large_packet_is_enough_to_have_the_mtu_checked)
{
	start(1);
	line.busy = false;
	run(10 * SEC);
	line.mtu = 1300;
	liveness_traffic(&LIVENESS, line.now_us, 1400, 0);
	run(SEC);
	assert_int_equal(line.session.mtu.mtu, 1300);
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
	assert_in_range(line.echoes, 15, 20);
	liveness_radio_counted(&LIVENESS, line.now_us, 5, 0);
	assert_int_equal(LIVENESS.state, LINK_UP);
	liveness_radio_counted(&LIVENESS, line.now_us, 8, 3);
	assert_int_equal(LIVENESS.state, LINK_DOWN);
}

TEST(a_radio_that_acknowledges_everything_does_not_keep_a_dead_link_up)
{
	start_crowded();
	line.busy = true;
	for (uint32_t i = 0; i < 42; i++) {
		assert_true(line.cut || LIVENESS.state == LINK_UP);
		line.cut = i >= 20;
		liveness_radio_counted(&LIVENESS, line.now_us, 10 * i, 0);
		run(500 * MSEC);
	}
	assert_int_equal(LIVENESS.state, LINK_DOWN);
}

TEST(nor_one_that_is_dead_only_in_our_direction)
{
	start_crowded();
	line.busy = line.cut = true;
	for (uint32_t i = 0; i < 64; i++) {
		assert_true(i > 45 || line.echoes == 0);
		liveness_radio_counted(&LIVENESS, line.now_us, 10 * i, 0);
		liveness_heard(&LIVENESS, line.now_us, 0);
		run(500 * MSEC);
	}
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
    T(a_radio_that_acknowledges_everything_does_not_keep_a_dead_link_up),
    T(nor_one_that_is_dead_only_in_our_direction),
    T(one_lost_frame_is_checked_and_a_neighbour_that_left_is_not_pestered),
    T(silence_is_noticed_after_the_timeout), T(each_flap_doubles_the_hold_and_calm_forgives),
    T(heavy_loss_is_learnt_and_then_raises_no_alarm), T(our_own_stall_blames_no_link),
    T(a_neighbour_that_hears_us_vouches_for_late_echoes_but_a_deaf_one_does_not),
    T(an_idle_link_costs_an_echo_a_second_and_wakes_without_alarm),
    T(a_small_packet_has_one_echo_and_a_download_has_fast_ones_at_once),
    T(one_large_packet_is_enough_to_have_the_mtu_checked),
    T(the_mtu_is_found_exactly_with_and_without_loss_and_rises_again))
