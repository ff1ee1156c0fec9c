/* Which links are called lossy or slow. */
#include "controlplane/core/neighbor/link_health.h"
#include "tests/unit/base/unit.h"

static const struct msg_link sound = {.record.rate_bps = 80e6, .findings.configured_bps = 80e6};

/* Returns every fault that it had meanwhile. */
static uint8_t last(struct link_health *health, struct msg_link link, bool is_shared, int seconds)
{
	uint8_t seen = 0;

	for (int i = 0; i < seconds; i++) {
		link_health_judge(health, &link, is_shared, health->judged_us + SEC);
		seen |= health->faults;
	}
	return seen;
}

static struct msg_link at_rate(double mbps)
{
	struct msg_link link = sound;

	link.record.rate_bps = mbps * 1e6;
	return link;
}

static void loss_must_be_heavy_and_must_last(void **state)
{
	const struct msg_link light = {.record.loss = 0.02F, .findings.data_loss = 0.02F};
	const struct msg_link heavy[] = {{.record.loss = 0.1F}, {.findings.data_loss = 0.2F}};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(heavy); i++) {
		struct link_health health = {0};

		assert_int_equal(last(&health, heavy[i], false, 5), 0);
		assert_int_equal(last(&health, light, false, 600), 0);
		assert_int_equal(last(&health, heavy[i], false, 20), LINK_FAULT_LOSSY);
		last(&health, light, false, 20);
		assert_int_equal(health.faults, 0);
	}
}

static void a_steady_link_that_falls_is_slow_until_it_recovers(void **state)
{
	struct link_health health = {0};

	(void)state;
	assert_int_equal(last(&health, at_rate(30), false, 600), 0);
	assert_int_equal(last(&health, at_rate(10), false, 20), LINK_FAULT_SLOW);
	assert_int_equal(last(&health, sound, false, 1), 0);
}

static void a_mobile_link_is_slow_only_if_it_stays_so(void **state)
{
	struct link_health health = {0};

	(void)state;
	for (int i = 0; i < 50; i++) {
		assert_int_equal(last(&health, at_rate(5), false, i < 2 ? 5 : 120), 0);
		assert_int_equal(last(&health, at_rate(60), false, 10), 0);
	}
	assert_int_equal(last(&health, at_rate(5), false, 1000), LINK_FAULT_SLOW);
}

static void a_far_station_is_not_held_to_its_sectors_rate(void **state)
{
	struct link_health health = {0};
	struct msg_link far = at_rate(6);

	(void)state;
	far.findings.most_bps = 6e6;
	assert_int_equal(last(&health, far, true, 2000), 0);
	far.record.rate_bps = 1e6;
	assert_int_equal(last(&health, far, true, 1000), LINK_FAULT_SLOW);
}

RUN(T(loss_must_be_heavy_and_must_last), T(a_steady_link_that_falls_is_slow_until_it_recovers),
    T(a_mobile_link_is_slow_only_if_it_stays_so), T(a_far_station_is_not_held_to_its_sectors_rate))
