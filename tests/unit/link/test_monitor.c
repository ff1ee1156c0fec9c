/* The link monitor on one port with a few neighbours, in virtual time. */
#include "common/link/load.h"
#include "common/link/monitor.h"
#include "tests/unit/base/unit.h"

#define RATE_BPS 100e6
#define RTT_US (2 * MSEC)

struct neighbor {
	struct link_monitor monitor;
	struct link_counters counters;
	bool cut;
	unsigned int mtu;
	double tx_bps, rx_bps;
	double passes;       /* the share of our data that arrives */
	double excess_bytes; /* and what of that was too much for the link */

	unsigned int echoes, reports;
	struct msg_link last;
};

static struct port_monitor port;
static struct port_status status;
static struct queue_sample sample;
static struct neighbor neighbors[20];
static unsigned int neighbor_count;
static int64_t clock_us;

static struct queue_sample sample_queue(void *context __attribute__((unused)))
{
	return sample;
}

static struct link_counters count_link(void *context)
{
	return ((const struct neighbor *)context)->counters;
}

static void send_echo(void *context, int64_t now_us, struct wire_header *echo, size_t size)
{
	struct neighbor *neighbor = context;
	uint64_t received = (uint64_t)(neighbor->passes * (double)neighbor->counters.sent_bytes -
				       neighbor->excess_bytes);

	neighbor->echoes++;
	if (neighbor->cut || size > neighbor->mtu)
		return;
	echo_turn_round(echo, now_us, received, false);
	assert_true(link_monitor_read_echo(&neighbor->monitor, echo, now_us + RTT_US));
}

static void report(void *context, const struct msg *msg)
{
	struct neighbor *neighbor = context;

	assert_true(msg->type == MSG_LINK && msg_valid(msg));
	neighbor->last = msg->link;
	neighbor->reports++;
}

static struct neighbor *add(bool is_static)
{
	struct neighbor *neighbor = &neighbors[neighbor_count++];

	*neighbor = (struct neighbor){.mtu = 1700, .passes = 1};
	link_monitor_add(&neighbor->monitor, &port,
			 &(struct link_settings){.self = 1,
						 .hop = {1 + neighbor_count, 1, 1},
						 .is_static = is_static,
						 .echo_timeout_us = 80 * MSEC,
						 .context = neighbor},
			 clock_us);
	return neighbor;
}

static void start(double rate_bps, uint16_t channel)
{
	static const struct monitor_hooks hooks = {sample_queue, count_link, send_echo, report};

	clock_us = SEC;
	neighbor_count = 0;
	sample = (struct queue_sample){.limit_packets = 1000};
	status = (struct port_status){rate_bps, 1700, channel, .up = true};
	port_monitor_init(&port, &hooks, status, clock_us);
}

static void run(int64_t duration_us)
{
	for (int64_t end_us = clock_us + duration_us; clock_us < end_us;) {
		clock_us += MSEC;
		for (struct neighbor *each = neighbors; each < neighbors + neighbor_count; each++) {
			each->counters.offered_bytes += (uint64_t)(each->tx_bps / 8000);
			each->counters.sent_bytes += (uint64_t)(each->tx_bps / 8000);
			each->counters.rx_data_bytes += (uint64_t)(each->rx_bps / 8000);
		}
		assert_true(port_monitor_run(&port, clock_us) > clock_us);
		if (clock_us % LOAD_MEASURE_US == 0)
			port_monitor_measure(&port, clock_us, false);
	}
}

static void change_status(void)
{
	port_monitor_set_status(&port, status, clock_us);
	run(MSEC);
}

TEST(a_new_link_is_reported_at_the_next_run_and_an_idle_one_once_a_second)
{
	const struct neighbor *a;

	start(RATE_BPS, 0);
	a = add(false);
	assert_int_equal(a->reports, 0);
	run(MSEC);
	assert_true(a->reports == 1 && a->last.hop.node == 2 && a->last.record.state == LINK_UP);
	run(10500 * MSEC);
	assert_int_equal(a->reports, 11);
	assert_int_equal(a->last.record.delay_us, RTT_US / 2);
	assert_true(a->last.tx_bps == 0 && port_monitor_traffic_us(&port) == LONG_AGO);
	port_monitor_measure(&port, clock_us, true);
	assert_int_equal(a->reports, 12);
}

TEST(the_links_of_a_port_share_its_utilisation)
{
	struct neighbor *fast, *slow, *idle;

	start(RATE_BPS, 0);
	fast = add(false);
	slow = add(false);
	idle = add(false);
	link_monitor_set_radio_rate(&slow->monitor, 20e6);
	fast->tx_bps = 30e6;
	fast->rx_bps = 8e6;
	slow->tx_bps = 10e6;
	sample = (struct queue_sample){0, 250, 1000, 3000, 42, 0.5F};
	run(SEC);
	idle->reports = 0;
	run(SEC);
	assert_near(fast->last.tx_bps, 30e6, 1e3);
	assert_near(fast->last.rx_bps, 8e6, 1e3);
	assert_true(idle->reports == 10 && idle->last.tx_bps == 0);
	assert_near(idle->last.record.utilisation, 0.3 + 0.5, 1e-3);
	assert_true(idle->last.tx_fill == 0.25F && idle->last.rx_fill == 0.5F);
	assert_true(idle->last.record.queue_packets == 250 && idle->last.record.flows == 42);
	assert_int_equal(idle->last.record.delay_us, RTT_US / 2 + 3000);
	assert_true(port_monitor_traffic_us(&port) == clock_us);

	link_monitor_remove(&slow->monitor);
	slow->reports = 0;
	run(2 * SEC);
	assert_near(idle->last.record.utilisation, 0.3, 1e-3);
	assert_int_equal(slow->reports, 0);
}

TEST(drops_are_a_share_of_what_was_queued_and_a_brief_measurement_is_not_made)
{
	struct neighbor *a;

	start(RATE_BPS, 0);
	a = add(false);
	for (int i = 0; i < 20; i++) {
		a->counters.offered_bytes += 1000000;
		sample.dropped_bytes += 200000;
		run(LOAD_MEASURE_US);
	}
	a->counters.offered_bytes += 1500;
	port_monitor_measure(&port, clock_us + 1, true);
	assert_near(a->last.record.drops, 0.2, 1e-3);
	assert_near(a->last.tx_bps, 80e6, 100);
}

TEST(a_failure_is_reported_at_once_and_the_link_is_held_before_it_is_used_again)
{
	struct neighbor *a;

	start(RATE_BPS, 0);
	a = add(false);
	a->tx_bps = 1e6;
	run(SEC + 5 * MSEC);
	a->cut = true;
	run(70 * MSEC);
	assert_int_equal(a->last.record.state, LINK_UP);
	run(24 * MSEC);
	assert_true(a->last.record.state == LINK_DOWN && a->last.failures == 1);
	run(300 * MSEC);
	a->cut = false;
	run(20 * MSEC);
	assert_int_equal(a->last.record.state, LINK_HELD);
	run(500 * MSEC);
	assert_int_equal(a->last.record.state, LINK_UP);
}

TEST(a_port_that_leaves_or_goes_down_takes_all_but_its_static_links_with_it)
{
	struct neighbor *a, *fixed;

	start(RATE_BPS, 0);
	a = add(false);
	fixed = add(true);
	run(SEC);
	status.leaving = true;
	change_status();
	assert_int_equal(a->last.record.state, LINK_HELD);
	status.leaving = false;
	change_status();
	assert_int_equal(a->last.record.state, LINK_UP);
	status.up = false;
	a->echoes = 0;
	change_status();
	assert_int_equal(a->last.record.state, LINK_DOWN);
	status.leaving = true;
	change_status();
	run(5 * SEC);
	assert_true(fixed->last.record.state == LINK_UP && a->echoes + fixed->echoes == 0);
}

TEST(the_mtu_is_the_lesser_of_the_ports_and_what_passes)
{
	struct neighbor *a;

	start(RATE_BPS, 0);
	a = add(false);
	a->mtu = 1400;
	run(2 * SEC);
	assert_int_equal(a->last.record.mtu, 1400);
	status.mtu = 1300;
	change_status();
	run(2 * SEC);
	assert_int_equal(a->last.record.mtu, 1300);
}

TEST(only_a_shaped_port_caps_the_radios_rate_and_has_its_capacity_estimated)
{
	for (int shaped = 0; shaped <= 1; shaped++) {
		struct neighbor *a;

		start(RATE_BPS, 0);
		status.shaped = status.applies_pacing = shaped;
		change_status();
		a = add(false);
		run(SEC);
		link_monitor_set_radio_rate(&a->monitor, 300e6);
		run(MSEC);
		assert_near(a->last.record.rate_bps, shaped ? RATE_BPS : 300e6, 0);
		a->tx_bps = 80e6;
		a->passes = 0.5;
		run(SEC);
		assert_near(a->last.record.rate_bps, shaped ? 38e6 : 300e6, 1e6);
		assert_near(link_monitor_pacing(&a->monitor, clock_us).rate_bps,
			    shaped ? 38e6 : 300e6, 1e6);
	}
}

/* Sends what the pacing allow into a link that carries so much, and drops the rest. */
static void fill_link(struct neighbor *neighbor, double carries_bps, int64_t duration_us)
{
	for (int64_t end_us = clock_us + duration_us; clock_us < end_us; run(MSEC)) {
		neighbor->tx_bps = link_monitor_pacing(&neighbor->monitor, clock_us).rate_bps;
		neighbor->excess_bytes += MAX(neighbor->tx_bps - carries_bps, 0) / 8000;
	}
}

TEST(a_radio_rate_that_is_too_low_is_raised_by_load_up_to_the_ports)
{
	static const double capacities_bps[] = {4e6, 20e6, 80e6, 500e6};

	for (size_t i = 0; i < ARRAY_SIZE(capacities_bps); i++) {
		double carries_bps = capacities_bps[i], expected_bps = MIN(carries_bps, RATE_BPS);
		struct neighbor *a;

		start(RATE_BPS, 0);
		status.shaped = status.applies_pacing = true;
		change_status();
		a = add(false);
		link_monitor_set_radio_rate(&a->monitor, 3.6e6);
		run(10 * SEC);
		assert_near(a->last.record.rate_bps, 3.6e6, 0);
		for (int report = 0; report < 20; report++) {
			fill_link(a, carries_bps, 500 * MSEC);
			link_monitor_set_radio_rate(&a->monitor, 3.6e6);
		}
		assert_near(a->last.record.rate_bps, expected_bps, 0.3 * expected_bps);

		link_monitor_set_radio_rate(&a->monitor, 0.9e6);
		run(MSEC);
		assert_true(a->last.record.rate_bps < 0.4 * expected_bps);
	}
}

TEST(idle_links_send_no_echoes_on_a_crowded_channel_but_do_on_a_cable)
{
	for (uint16_t channel = 0; channel <= 1; channel++) {
		start(10e6, channel);
		while (neighbor_count < ARRAY_SIZE(neighbors))
			add(false);
		run(10 * SEC);
		for (unsigned int i = 0; i < neighbor_count; i++)
			assert_near(neighbors[i].echoes, channel != 0 ? 0 : 11, channel == 0);
	}
}

TEST(on_a_crowded_channel_any_frame_keeps_a_link_up_and_the_radio_can_take_it_down)
{
	start(100e3, 1);
	for (int i = 0; i < 3; i++)
		link_monitor_count_radio_frames(&add(false)->monitor, clock_us, 0, 0);
	run(10 * SEC);
	neighbors[0].counters.rx_other_bytes += 100;
	link_monitor_count_radio_frames(&neighbors[2].monitor, clock_us, 3, 3);
	run(MSEC);
	assert_int_equal(neighbors[2].last.record.state, LINK_DOWN);
	run(20 * SEC);
	assert_int_equal(neighbors[0].last.record.state, LINK_UP);
	assert_int_equal(neighbors[1].last.record.state, LINK_DOWN);
}

RUN(T(a_new_link_is_reported_at_the_next_run_and_an_idle_one_once_a_second),
    T(the_links_of_a_port_share_its_utilisation),
    T(drops_are_a_share_of_what_was_queued_and_a_brief_measurement_is_not_made),
    T(a_failure_is_reported_at_once_and_the_link_is_held_before_it_is_used_again),
    T(a_port_that_leaves_or_goes_down_takes_all_but_its_static_links_with_it),
    T(the_mtu_is_the_lesser_of_the_ports_and_what_passes),
    T(only_a_shaped_port_caps_the_radios_rate_and_has_its_capacity_estimated),
    T(a_radio_rate_that_is_too_low_is_raised_by_load_up_to_the_ports),
    T(idle_links_send_no_echoes_on_a_crowded_channel_but_do_on_a_cable),
    T(on_a_crowded_channel_any_frame_keeps_a_link_up_and_the_radio_can_take_it_down))
