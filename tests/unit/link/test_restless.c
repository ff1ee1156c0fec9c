/* The link monitor on lossy, restless and wrongly rated links, frame by frame in virtual time. */
#include "common/link/load.h"
#include "common/link/monitor.h"
#include "tests/unit/base/unit.h"
#include "tools/lab/medium/medium.h"

#define STEP_US 250
#define FRAME_BYTES 1500
#define ECHOES_MAX 1024
#define STEPS_MAX 64

static struct rig {
	struct port_monitor port;
	struct link_monitor link;
	struct link_counters counters;
	struct msg_link last;
	int64_t now_us;
	uint64_t random;

	struct schedule_step steps[STEPS_MAX];
	struct medium there, back;
	bool cut, peer_repairs;
	double offered_bps, waiting_bytes, busy_until_us;
	uint32_t arrived_bytes;
	struct flight {
		int64_t due_us;
		uint8_t frame[WIRE_HEADER_SIZE(2) + sizeof(struct wire_echo)];
	} flights[ECHOES_MAX];
	unsigned int first, last_flight;
} rig;

/* What a stretch of time was like. */
static struct tally {
	double carried_bytes;
	unsigned int frames, slow_frames;
	int64_t slow_us, held_us, paused_us;
} tally;

static int64_t transmit(unsigned int bytes)
{
	int64_t arrival_us = rig.cut ? MEDIUM_LOST : medium_send(&rig.there, rig.now_us, bytes);

	rig.counters.sent_bytes += bytes;
	rig.arrived_bytes += arrival_us > 0 ? bytes : 0;
	return arrival_us;
}

static struct queue_sample sample_queue(void *context __attribute__((unused)))
{
	return (struct queue_sample){.packets = (unsigned int)(rig.waiting_bytes / FRAME_BYTES),
				     .limit_packets = 1000};
}

static struct link_counters count_link(void *context __attribute__((unused)))
{
	return rig.counters;
}

static void send_echo(void *context __attribute__((unused)), int64_t now_us __attribute__((unused)),
		      struct wire_header *echo, size_t size)
{
	struct flight *flight = &rig.flights[rig.last_flight % ECHOES_MAX];
	int64_t arrival_us = transmit(size);

	if (arrival_us < 0)
		return;
	echo_turn_round(echo, arrival_us, rig.arrived_bytes, rig.peer_repairs ? ECHO_REPAIRING : 0);
	flight->due_us = medium_send(&rig.back, arrival_us, size);
	memcpy(flight->frame, echo, sizeof(flight->frame));
	rig.last_flight += flight->due_us > 0;
}

static void report(void *context __attribute__((unused)), const struct msg *msg)
{
	rig.last = msg->link;
}

/* As the shaper does, behind a queue of 20 frames. */
static void send_data(void)
{
	struct pacing orders = link_monitor_pacing(&rig.link, rig.now_us);
	bool shapes = port_monitor_shapes(&rig.port);
	double offered_bytes = rig.offered_bps * STEP_US / (8 * SEC);

	rig.counters.offered_bytes += (uint64_t)offered_bytes;
	rig.waiting_bytes = MIN(rig.waiting_bytes, 20 * FRAME_BYTES) + offered_bytes;
	rig.busy_until_us = MAX(rig.busy_until_us, (double)(rig.now_us - STEP_US));
	while (rig.waiting_bytes >= FRAME_BYTES) {
		int64_t arrival_us;

		if (shapes && (rig.busy_until_us >= (double)rig.now_us ||
			       (orders.limit_until_us > rig.now_us &&
				(int32_t)(orders.sent_limit_bytes - rig.counters.sent_bytes) <= 0)))
			break;
		rig.busy_until_us +=
			shapes ? 8.0 * FRAME_BYTES * SEC / (0.99 * orders.rate_bps) : 0;
		rig.waiting_bytes -= FRAME_BYTES;
		arrival_us = transmit(FRAME_BYTES);
		tally.frames++;
		tally.carried_bytes += arrival_us > 0 ? FRAME_BYTES : 0;
		tally.slow_frames += arrival_us - rig.now_us > tally.slow_us;
	}
	tally.paused_us += orders.paused ? STEP_US : 0;
}

static void step(void)
{
	rig.now_us += STEP_US;
	for (; rig.first != rig.last_flight; rig.first++) {
		struct flight *flight = &rig.flights[rig.first % ECHOES_MAX];

		if (flight->due_us > rig.now_us)
			break;
		link_monitor_read_echo(&rig.link, (void *)flight->frame, rig.now_us);
	}
	port_monitor_run(&rig.port, rig.now_us);
	if (rig.now_us % LOAD_MEASURE_US == 0)
		port_monitor_measure(&rig.port, rig.now_us, false);
	send_data();
	tally.held_us += link_monitor_state(&rig.link) != LINK_UP ? STEP_US : 0;
}

/* Returns the mean rate that was carried. Frames that take longer than `slow_ms` are counted. */
static double run(int64_t duration_us, int64_t slow_ms)
{
	tally = (struct tally){.slow_us = slow_ms * MSEC};
	for (int64_t end_us = rig.now_us + duration_us; rig.now_us < end_us;)
		step();
	return 8 * tally.carried_bytes * SEC / (double)duration_us;
}

/* A configured rate of 0 leaves a gigabit port unshaped. The load is twice the real rate. */
static void start(uint64_t seed, double configured_bps, double real_bps)
{
	static const struct monitor_hooks hooks = {sample_queue, count_link, send_echo, report};

	rig = (struct rig){.now_us = SEC, .random = seed, .steps = {{SEC, real_bps}}};
	rig.offered_bps = 2 * real_bps;
	port_monitor_init(
		&rig.port, &hooks,
		(struct port_status){.rate_bps = configured_bps > 0 ? configured_bps : 1e9,
				     .mtu = 1500,
				     .up = true,
				     .shaped = configured_bps > 0,
				     .applies_pacing = true,
				     .may_repair = true},
		rig.now_us);
	link_monitor_add(&rig.link, &rig.port,
			 &(struct link_settings){1, {2, 1, 1}, .echo_timeout_us = 80 * MSEC},
			 rig.now_us);
}

/* The link has the first steps of `rig.steps`, and a queue of a second at the first one's rate. */
static void set_medium(size_t step_count, struct medium_settings settings)
{
	settings.seed = random_next(&rig.random);
	medium_configure(&rig.back, &settings, rig.now_us);
	settings.seed = random_next(&rig.random);
	settings.capacity_bps = (struct schedule){rig.steps, step_count};
	settings.queue_bytes = rig.steps[0].value / 8;
	medium_configure(&rig.there, &settings, rig.now_us);
}

static double between(double low, double high)
{
	return low + (high - low) * random_unit(&rig.random);
}

static int64_t us_between(double low_ms, double high_ms)
{
	return (int64_t)(between(low_ms, high_ms) * MSEC);
}

static double ms_until_down(void)
{
	int64_t began_us = rig.now_us;

	rig.cut = true;
	while (link_monitor_state(&rig.link) != LINK_DOWN && rig.now_us - began_us < 10 * SEC)
		step();
	return (double)(rig.now_us - began_us) / MSEC;
}

TEST(a_rate_that_steps_is_filled_with_a_short_queue)
{
	for (uint64_t seed = 1; seed <= 6; seed++) {
		double rate_bps = 10e6 + 2.5e6 * (double)(seed * seed), bits = 0;
		int64_t cycle_us = 0;

		start(seed, rate_bps, rate_bps);
		for (struct schedule_step *each = rig.steps; each < rig.steps + 8; each++) {
			*each = (struct schedule_step){us_between(1000, 2000),
						       rate_bps * between(0.3, 1)};
			cycle_us += each->duration_us;
			bits += each->value * (double)each->duration_us / SEC;
		}
		set_medium(8, (struct medium_settings){.delay_us = 5 * MSEC,
						       .jitter_us = us_between(0, 3),
						       .bunch_us = seed % 2 ? 5 * MSEC : 0});
		run(2 * SEC, 0);
		assert_true(run(cycle_us, 45) > 0.94 * bits * SEC / (double)cycle_us);
		assert_true(tally.slow_frames < tally.frames / 20);
		assert_true(tally.held_us == 0 && rig.last.findings.verdict == RATE_PLAUSIBLE);
	}
}

TEST(a_longer_way_is_soon_told_from_a_queue)
{
	for (int64_t more_ms = 5; more_ms <= 40; more_ms += 5) {
		start(more_ms, 40e6, 20e6);
		set_medium(1,
			   (struct medium_settings){.delay_us = 20 * MSEC, .jitter_us = 8 * MSEC});
		run(4 * SEC, 0);
		set_medium(1, (struct medium_settings){.delay_us = (20 + more_ms) * MSEC,
						       .jitter_us = 8 * MSEC});
		run(7 * SEC, 0);
		assert_near(run(3 * SEC, 0), 20e6, 1e6);
	}
}

/* The link stops for 100 to 300 ms after each second or so. */
static void start_pausing(uint64_t seed)
{
	start(seed, 20e6, 20e6);
	for (size_t i = 0; i < STEPS_MAX; i += 2) {
		rig.steps[i] = (struct schedule_step){us_between(700, 1500), 20e6};
		rig.steps[i + 1] = (struct schedule_step){us_between(100, 300), 0};
	}
	set_medium(STEPS_MAX, (struct medium_settings){.delay_us = 20 * MSEC});
	run(10 * SEC, 0);
}

TEST(a_pause_stops_the_sender_and_is_not_held_against_the_link)
{
	for (uint64_t seed = 1; seed <= 5; seed++) {
		start_pausing(seed);
		assert_true(run(20 * SEC, 100) > 0.7 * 20e6);
		/* Without a limit on the bytes in flight, all that is sent in a pause is slow. */
		assert_true(tally.slow_frames < tally.frames / 8);
		assert_true(tally.held_us < 100 * MSEC && tally.paused_us > 500 * MSEC);
		assert_true(rig.last.findings.pauses >= 15);
		assert_in_range(rig.last.findings.timeout_us, 250 * MSEC, 480 * MSEC);
		/* Echoes that are in the link at the cut may yet wait out one pause. */
		assert_true(ms_until_down() < 300 + 480);
	}
}

TEST(the_timeout_is_short_after_one_pause_and_again_once_pauses_have_ceased)
{
	start(1, 20e6, 20e6);
	rig.steps[1] = (struct schedule_step){400 * MSEC, 0};
	rig.steps[2] = (struct schedule_step){100 * SEC, 20e6};
	set_medium(3, (struct medium_settings){.delay_us = MSEC});
	run(3 * SEC, 0);
	assert_true(rig.last.findings.pauses == 1 && tally.held_us < 400 * MSEC);
	assert_true(ms_until_down() < 100);

	start_pausing(1);
	set_medium(1, (struct medium_settings){.delay_us = MSEC});
	run(62 * SEC, 0);
	assert_true(ms_until_down() < 100);
}

TEST(brief_blackouts_far_apart_are_pauses_and_frequent_ones_are_flapping)
{
	for (int flapping = 0; flapping <= 1; flapping++) {
		start(1, 20e6, 20e6);
		set_medium(1, (struct medium_settings){.delay_us = MSEC});
		for (int i = 0; i < 10; i++) {
			rig.cut = true;
			run(150 * MSEC, 0);
			rig.cut = false;
			run(flapping ? 300 * MSEC : 2 * SEC, 0);
		}
		run(5 * SEC, 0);
		assert_int_equal(tally.held_us, flapping ? 5 * SEC : 0);
	}
}

TEST(a_rate_that_is_absent_or_far_too_high_is_found_and_named)
{
	for (uint64_t seed = 1; seed <= 6; seed++) {
		double real_bps = 5e6 * (double)seed * (double)seed;

		start(seed, seed % 2 ? 0 : 10 * real_bps, real_bps);
		rig.offered_bps = real_bps * between(1.1, 4);
		set_medium(1, (struct medium_settings){.delay_us = us_between(1, 10)});
		run(8 * SEC, 0);
		assert_true(run(5 * SEC, 40) > 0.97 * real_bps && tally.slow_frames == 0);
		assert_near(rig.last.record.rate_bps / real_bps, 1, 0.05);
		assert_near(rig.last.findings.most_bps / real_bps, 1, 0.1);
		assert_int_equal(rig.last.findings.verdict, seed % 2 ? RATE_ABSENT : RATE_TOO_HIGH);
	}
}

TEST(a_port_without_a_rate_stays_unshaped_while_its_link_keeps_up)
{
	start(1, 0, 200e6);
	rig.offered_bps = 100e6;
	set_medium(1, (struct medium_settings){.delay_us = MSEC, .jitter_us = 4 * MSEC});
	run(10 * SEC, 0);
	assert_false(port_monitor_shapes(&rig.port));
	assert_true(rig.last.record.rate_bps == 1e9 && rig.last.findings.verdict == RATE_PLAUSIBLE);
}

TEST(a_rate_that_is_too_low_is_named_and_kept_and_a_right_one_is_left_alone)
{
	for (int low = 0; low <= 1; low++) {
		start(1, 10e6, low ? 100e6 : 10e6);
		set_medium(1, (struct medium_settings){.delay_us = 5 * MSEC});
		assert_near(run(20 * SEC, 40), 10e6, 0.2e6);
		assert_int_equal(tally.slow_frames, 0);
		assert_near(rig.last.record.rate_bps, 10e6, 0.1e6);
		assert_int_equal(rig.last.findings.verdict, low ? RATE_TOO_LOW : RATE_PLAUSIBLE);
	}
}

TEST(loss_is_measured_and_repaired_only_with_a_willing_neighbour_nearby)
{
	static const struct {
		double loss;
		int64_t delay_ms;
		bool willing, repaired;
	} cases[] = {{0.02, 5, true, true},
		     {0.004, 5, true, true},
		     {0.02, 5, false, false},
		     {0.02, 80, true, false},
		     {0, 5, true, false}};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		double loss = cases[i].loss;

		start(i, 50e6, 50e6);
		rig.peer_repairs = cases[i].willing;
		set_medium(1, (struct medium_settings){.delay_us = cases[i].delay_ms * MSEC,
						       .loss = loss});
		assert_true(run(6 * SEC, 0) > 46e6);
		assert_near(rig.last.findings.data_loss, loss, 0.4 * loss);
		assert_int_equal(link_monitor_pacing(&rig.link, rig.now_us).numbers_frames,
				 cases[i].repaired);
		assert_near(rig.last.record.flow_loss, cases[i].repaired ? 0 : loss,
			    cases[i].repaired ? 1e-6 : 0.4 * loss);
	}
}

TEST(an_outage_is_not_taken_for_loss)
{
	start(1, 50e6, 50e6);
	set_medium(1, (struct medium_settings){.delay_us = MSEC});
	run(2 * SEC, 0);
	ms_until_down();
	run(SEC, 0);
	rig.cut = false;
	run(SEC, 0);
	assert_near(rig.last.record.flow_loss, 0, 1e-4);
	assert_near(rig.last.record.rate_bps, 50e6, 0);
}

RUN(T(a_longer_way_is_soon_told_from_a_queue), T(a_rate_that_steps_is_filled_with_a_short_queue),
    T(a_pause_stops_the_sender_and_is_not_held_against_the_link),
    T(the_timeout_is_short_after_one_pause_and_again_once_pauses_have_ceased),
    T(brief_blackouts_far_apart_are_pauses_and_frequent_ones_are_flapping),
    T(a_rate_that_is_absent_or_far_too_high_is_found_and_named),
    T(a_port_without_a_rate_stays_unshaped_while_its_link_keeps_up),
    T(a_rate_that_is_too_low_is_named_and_kept_and_a_right_one_is_left_alone),
    T(loss_is_measured_and_repaired_only_with_a_willing_neighbour_nearby),
    T(an_outage_is_not_taken_for_loss))
