/* The estimate of a link's rate, in virtual time. */
#include "tests/unit/link/line.h"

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
		assert_near(CAPACITY.rate_bps, 35e6, 10e6);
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
					&(struct delivery_sample){sent_us, read_us, bytes, read_us,
								  bytes, true});
		}
		assert_near(capacity.shaping_bps, 100e6, 1e6);
	}
}

static void stall(int64_t duration_us, int64_t then_running_us)
{
	line.stalled = true;
	run(duration_us);
	line.stalled = false;
	run(then_running_us);
}

/* The neighbour stalls a few times in a row, and runs only for moments between. */
static void stall_repeatedly(double mean_bps)
{
	static const unsigned int longest_ms[] = {30, 100, 350};
	unsigned int most_ms = longest_ms[below(&line.random, ARRAY_SIZE(longest_ms))];

	for (unsigned int left = 1 + below(&line.random, 8); left > 0; left--) {
		int64_t duration_us = (5 + below(&line.random, most_ms)) * MSEC;

		line.offered_bps = mean_bps * (0.3 + 1.4 * random_unit(&line.random));
		stall(duration_us, (1 + below(&line.random, 4)) * STEP_US);
	}
	line.offered_bps = mean_bps;
}

TEST(a_stalling_neighbour_does_not_lower_the_rate_at_any_load)
{
	for (uint64_t seed = 1; seed <= 100; seed++) {
		double mean_bps;

		start(seed);
		mean_bps = 1.5e6 * pow(60, random_unit(&line.random));
		for (int bout = 0; bout < 30; bout++) {
			stall_repeatedly(mean_bps);
			run(500 * MSEC);
			assert_near(CAPACITY.shaping_bps, 100e6, 15e6);
		}
	}
}

TEST(a_stalling_neighbour_does_not_hide_a_fade)
{
	for (uint64_t seed = 1; seed <= 40; seed++) {
		start(seed);
		line.rate_bps = 20e6;
		run(4 * SEC);
		stall((100 + below(&line.random, 200)) * MSEC, 0);
		for (int i = 0; i < 20; i++) {
			run(100 * MSEC);
			assert_true(CAPACITY.rate_bps < 30e6);
		}
	}
}

/* As they do from a radio that aggregates frames. */
TEST(a_fade_is_followed_when_frames_arrive_in_bunches)
{
	for (uint64_t seed = 1; seed <= 10; seed++) {
		start(seed);
		line.rate_bps = 20e6;
		while (line.now_us < 15 * SEC) {
			stall(below(&line.random, 20) * MSEC, STEP_US);
			assert_true(line.now_us < 5 * SEC || line.queue_us < 30 * MSEC);
		}
		assert_near(CAPACITY.rate_bps, 20e6, 3e6);
	}
}

TEST(a_fade_is_remembered_when_the_load_leaves_and_forgotten_in_time)
{
	for (int idle = 0; idle <= 1; idle++) {
		start(1);
		line.rate_bps = 20e6;
		run(600 * MSEC);
		line.offered_bps = 5e6;
		line.busy = !idle;
		run(3 * SEC);
		assert_near(CAPACITY.rate_bps, 22e6, 4e6);
		run(40 * SEC);
		assert_near(CAPACITY.rate_bps, 100e6, 0);
	}
}

TEST(loss_or_delay_that_is_not_ours_does_not_lower_the_rate_for_good)
{
	start(1);
	line.loss = 0.25;
	run(8 * SEC);
	assert_near(CAPACITY.rate_bps, 100e6, 1e6);
	start(1);
	line.delay_us = 30 * MSEC;
	run(8 * SEC);
	assert_near(CAPACITY.rate_bps, 100e6, 1e6);
}

/* A lower estimate drives the load away, so the cut has to be judged without any. */
TEST(a_delay_that_is_not_ours_does_not_lower_the_rate_of_a_lightly_loaded_link)
{
	for (int64_t lasting_us = 300 * MSEC; lasting_us < 4 * SEC; lasting_us += 300 * MSEC) {
		start(1);
		line.offered_bps = 3e6;
		line.delay_us = 30 * MSEC;
		run(MIN(lasting_us, 700 * MSEC));
		line.offered_bps = 0.1e6;
		run(MAX(lasting_us - 700 * MSEC, 0));
		line.delay_us = MSEC;
		run(500 * MSEC);
		assert_near(CAPACITY.shaping_bps, 100e6, 5e6);
	}
}

RUN(T(capacity_follows_a_fade_and_the_recovery),
    T(capacity_follows_a_link_that_drops_instead_of_queueing),
    T(a_stalled_neighbour_does_not_lower_the_rate),
    T(a_stalling_neighbour_does_not_lower_the_rate_at_any_load),
    T(a_stalling_neighbour_does_not_hide_a_fade),
    T(a_fade_is_followed_when_frames_arrive_in_bunches),
    T(a_fade_is_remembered_when_the_load_leaves_and_forgotten_in_time),
    T(loss_or_delay_that_is_not_ours_does_not_lower_the_rate_for_good),
    T(a_delay_that_is_not_ours_does_not_lower_the_rate_of_a_lightly_loaded_link))
