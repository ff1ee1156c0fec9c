/* The lab's model of a link. */
#include "tests/unit/base/unit.h"
#include "tools/lab/medium/pipe.h"

#define STEPS(...)                                                          \
	{                                                                   \
		(struct schedule_step[]){__VA_ARGS__},                      \
			ARRAY_SIZE(((struct schedule_step[]){__VA_ARGS__})) \
	}

static struct medium medium;

static void start(struct medium_settings settings)
{
	medium = (struct medium){0};
	medium_configure(&medium, &settings, SEC);
}

TEST(a_frame_takes_its_airtime_and_the_delay_and_idle_time_is_not_saved_up)
{
	start((struct medium_settings){STEPS({SEC, 8e6}), .queue_bytes = 1e6,
				       .delay_us = 5 * MSEC});
	assert_int_equal(medium_send(&medium, SEC, 1000), SEC + 6 * MSEC);
	assert_int_equal(medium_send(&medium, SEC, 500), SEC + 6500);
	assert_int_equal(medium_send(&medium, 9 * SEC, 1000), 9 * SEC + 6 * MSEC);
}

TEST(a_full_queue_refuses_frames_until_it_has_drained)
{
	start((struct medium_settings){STEPS({SEC, 8e6}), .queue_bytes = 9500});
	for (int i = 0; i < 10; i++)
		assert_true(medium_send(&medium, SEC, 1000) > 0);
	assert_int_equal(medium_send(&medium, SEC, 1000), MEDIUM_OVERFLOW);
	assert_int_equal(medium_send(&medium, SEC + MSEC, 1000), SEC + 11 * MSEC);
}

TEST(a_backlog_gets_each_steps_capacity_and_the_schedule_repeats)
{
	static const struct schedule_step steps[] = {{SEC, 8e6}, {SEC, 0}, {SEC, 2e6}};
	double bytes[16] = {0};

	start((struct medium_settings){{steps, ARRAY_SIZE(steps)}, .queue_bytes = 50000});
	for (int64_t now_us = SEC; now_us < 10 * SEC; now_us += 100) {
		int64_t arrival_us = medium_send(&medium, now_us, 700);

		if (arrival_us > 0)
			bytes[(arrival_us - 1) / SEC - 1] += 700;
	}
	for (int second = 0; second < 9; second++)
		assert_near(bytes[second], steps[second % 3].value / 8, 700);
}

TEST(new_settings_wait_for_the_frames_that_are_queued)
{
	start((struct medium_settings){STEPS({SEC, 8e3}), .queue_bytes = 1e6});
	assert_int_equal(medium_send(&medium, SEC, 100), SEC + 100 * MSEC);
	medium_configure(&medium, &(struct medium_settings){STEPS({SEC, 8e6}), .queue_bytes = 1e6},
			 SEC + MSEC);
	assert_int_equal(medium_send(&medium, SEC + MSEC, 1000), SEC + 101 * MSEC);
}

TEST(jitter_spans_its_range_and_keeps_the_order)
{
	int64_t last_us = 0, least_us = NEVER, most_us = 0, now_us = SEC;
	uint64_t random = 1;

	start((struct medium_settings){.delay_us = 2 * MSEC, .jitter_us = 3 * MSEC});
	for (int i = 0; i < 10000; i++, now_us += below(&random, 4000)) {
		int64_t arrival_us = medium_send(&medium, now_us, 100);

		assert_true(arrival_us >= last_us);
		last_us = arrival_us;
		least_us = MIN(least_us, arrival_us - now_us);
		most_us = MAX(most_us, arrival_us - now_us);
	}
	assert_in_range(least_us, 2000, 2050);
	assert_in_range(most_us, 4950, 5000);
}

TEST(bunches_arrive_together_and_never_early)
{
	start((struct medium_settings){.delay_us = MSEC, .bunch_us = 5 * MSEC});
	for (int64_t now_us = SEC; now_us < 2 * SEC; now_us += 137) {
		int64_t arrival_us = medium_send(&medium, now_us, 100);

		assert_int_equal(arrival_us % (5 * MSEC), 0);
		assert_in_range(arrival_us - now_us, MSEC, 6 * MSEC - 1);
	}
}

TEST(loss_has_its_share_and_its_bursts_their_length)
{
	for (int burst = 0; burst <= 8; burst += 4) {
		double lost = 0, bursts = 0;
		bool before = false;

		start((struct medium_settings){.loss = 0.05, .loss_burst = burst, .seed = burst});
		for (int i = 0; i < 400000; i++) {
			bool is_lost = medium_send(&medium, SEC + i, 100) == MEDIUM_LOST;

			lost += is_lost;
			bursts += is_lost && !before;
			before = is_lost;
		}
		assert_near(lost / 400000, 0.05, 0.004);
		assert_near(lost / bursts / (burst > 0 ? burst : 1 / 0.95), 1, 0.06);
	}
}

static uint64_t fingerprint(uint64_t seed)
{
	uint64_t hash = 0;

	start((struct medium_settings){.jitter_us = MSEC, .loss = 0.1, .seed = seed});
	for (int i = 0; i < 100; i++)
		hash = mix64(hash ^ medium_send(&medium, SEC + i * MSEC, 100));
	return hash;
}

TEST(the_seed_decides_every_fate)
{
	assert_int_equal(fingerprint(1), fingerprint(1));
	assert_int_not_equal(fingerprint(1), fingerprint(2));
}

TEST(a_dropout_loses_what_a_pause_would_hold)
{
	start((struct medium_settings){.dropouts = STEPS({900 * MSEC, 0}, {100 * MSEC, 1})});
	for (int64_t now_us = SEC; now_us < 4 * SEC; now_us += MSEC)
		assert_int_equal(medium_send(&medium, now_us, 100),
				 now_us % SEC < 900 * MSEC ? now_us : MEDIUM_LOST);
}

TEST(a_delay_that_steps_down_keeps_the_order)
{
	start((struct medium_settings){.added_delay_us =
					       STEPS({SEC, 40 * MSEC}, {SEC, 10 * MSEC})});
	assert_int_equal(medium_send(&medium, 2 * SEC - 1, 100), 2 * SEC - 1 + 40 * MSEC);
	assert_int_equal(medium_send(&medium, 2 * SEC, 100), 2 * SEC - 1 + 40 * MSEC);
	assert_int_equal(medium_send(&medium, 2500 * MSEC, 100), 2510 * MSEC);
	assert_int_equal(medium_send(&medium, 3 * SEC, 100), 3040 * MSEC);
}

TEST(other_peoples_traffic_takes_its_rate_and_their_download_fills_the_queue)
{
	int64_t least_us = NEVER;

	start((struct medium_settings){STEPS({SEC, 20e6}), .queue_bytes = 250e3,
				       .delay_us = 10 * MSEC,
				       .cross_traffic_bps = STEPS({2 * SEC, 8e6}, {SEC, 0},
								  {20 * SEC, CROSS_TRAFFIC_TCP})});
	assert_in_range(medium_send(&medium, 4 * SEC, 100) - 4 * SEC, 10 * MSEC, 11 * MSEC);
	assert_near(medium.cross_traffic_bytes, 2e6, 2000);
	for (int64_t now_us = 6 * SEC; now_us <= 24 * SEC; now_us += 100 * MSEC) {
		const int64_t arrival_us = medium_send(&medium, now_us, 100);

		if (arrival_us > 0)
			least_us = MIN(least_us, arrival_us - now_us);
	}
	assert_in_range(least_us, 40 * MSEC, 110 * MSEC);
	assert_near(medium.cross_traffic_bytes, 2e6 + 20 * 20e6 / 8, 1e6);
}

/* Two stations of 60 and 8 Mbit/s are offered these rates for a second. */
static void assert_sector_carries(int fast_mbps, int slow_mbps, double fast_gets, double slow_gets)
{
	const struct schedule_step rates[] = {{SEC, 60e6}, {SEC, 8e6}};
	int64_t offered_mbps[] = {fast_mbps, slow_mbps}, sent[2] = {0}, received[2] = {0};
	struct sector sector = {0};
	struct pipe pipes[2] = {0};
	struct frame *frame;

	for (int i = 0; i < 2; i++) {
		medium_configure(&pipes[i].medium, &(struct medium_settings){{&rates[i], 1}, 5000},
				 0);
		pipe_join(&pipes[i], &sector);
	}
	for (int64_t now_us = 0; now_us < 2 * SEC; now_us += 10) {
		for (int i = 0; i < 2; i++) {
			for (; sent[i] < offered_mbps[i] * MIN(now_us, SEC); sent[i] += 8000)
				pipe_send(&pipes[i], now_us, frame_create(NULL, 1000));
			for (; (frame = pipe_receive(&pipes[i], now_us)) != NULL;
			     received[i] += 8000)
				frame_destroy(frame);
		}
	}
	assert_near((double)received[0] / SEC, fast_gets, 0.2);
	assert_near((double)received[1] / SEC, slow_gets, 0.2);
}

TEST(a_sector_shares_airtime_equally_and_passes_on_what_a_station_leaves)
{
	assert_sector_carries(100, 100, 30, 4);
	assert_sector_carries(100, 0, 60, 0);
	assert_sector_carries(100, 2, 45, 2);
}

RUN(T(a_dropout_loses_what_a_pause_would_hold), T(a_delay_that_steps_down_keeps_the_order),
    T(other_peoples_traffic_takes_its_rate_and_their_download_fills_the_queue),
    T(a_sector_shares_airtime_equally_and_passes_on_what_a_station_leaves),
    T(a_frame_takes_its_airtime_and_the_delay_and_idle_time_is_not_saved_up),
    T(a_full_queue_refuses_frames_until_it_has_drained),
    T(a_backlog_gets_each_steps_capacity_and_the_schedule_repeats),
    T(new_settings_wait_for_the_frames_that_are_queued),
    T(jitter_spans_its_range_and_keeps_the_order), T(bunches_arrive_together_and_never_early),
    T(loss_has_its_share_and_its_bursts_their_length), T(the_seed_decides_every_fate))
