/* The shaper in virtual time: its rates, its turns among links, and the bursts that bypass it. */
#include "dataplane/link/shaper.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

#define RATE_BPS 100e6
#define LENGTH 1000
#define LIGHT_FLOW 1023

static struct worker *const worker = &workers[0];
static struct port *port;
static struct link *first, *second;
static unsigned int offered, sent, bypassed, control_sent;
static unsigned int carried[LINK_INDEXES], last_serial[LINK_INDEXES];
static unsigned int light_sent, light_longest_us;
static bool unordered;

/* Unless `unordered`, a link's data is one flow, so it must leave in the order in which it came. */
static unsigned int transmit(struct port *own __rte_unused, unsigned int queue __rte_unused,
			     struct rte_mbuf **burst, unsigned int count)
{
	for (struct rte_mbuf **m = burst; m < burst + count; m++) {
		const uint16_t link = packet_link(*m);

		if (packet_class(*m) == CLASS_CONTROL) {
			control_sent++;
			continue;
		}
		if (((struct wire_header *)packet_network(*m))->flow_hash_be ==
		    htobe32(LIGHT_FLOW)) {
			light_sent++;
			light_longest_us = MAX(light_longest_us,
					       worker->now_us - packet_to_queued(*m)->queued_us);
		}
		assert_true(unordered || (*m)->packet_type > last_serial[link]);
		last_serial[link] = (*m)->packet_type;
		carried[link]++;
		sent++;
	}
	rte_pktmbuf_free_bulk(burst, count);
	return count;
}

static void pace(struct link *link, double rate_bps, double ceiling_bps)
{
	shaper_set_pacing(link, &(struct pacing){.rate_bps = rate_bps, .ceiling_bps = ceiling_bps});
}

static struct link *add_link(uint16_t node)
{
	struct link *link = link_allocate((struct hop){node, port->index + 1, 1}, &MAC_BROADCAST);

	shaper_add_link(link);
	pace(link, RATE_BPS, RATE_BPS);
	return link;
}

/* A port keeps its shaper for good, so each test takes the next. */
static void start(void)
{
	static const struct port_driver driver = {.transmit = transmit};
	static const struct port_config config;

	one_worker_start();
	if (port != NULL) {
		shaper_drain_link(worker, first);
		shaper_drain_link(worker, second);
	}
	port = &ports[port_count];
	*port = (struct port){.index = port_count++,
			      .is_mesh = true,
			      .tx_queues = 1,
			      .rate_bps = RATE_BPS,
			      .driver = &driver,
			      .config = &config};
	worker->now_us = SEC;
	sent = bypassed = control_sent = 0;
	shaper_add_port(port);
	first = add_link(2);
	second = add_link(3);
}

static struct rte_mbuf *new_frame(const struct link *link, enum packet_class class)
{
	struct rte_mbuf *m = link_new_frame(link, class, LENGTH - sizeof(struct ethernet));

	memset(packet_network(m), 0, sizeof(struct wire_header));
	m->packet_type = ++offered;
	return m;
}

/* The frames go to the two links in turn, which may be the same. */
static void offer(unsigned int count, const struct link *even, const struct link *odd)
{
	static struct tally tally;
	struct rte_mbuf *burst[BURST];

	for (unsigned int i = 0; i < count; i++) {
		burst[i] = new_frame(i % 2 == 0 ? even : odd, CLASS_DATA);
		tally_add(&tally, packet_link(burst[i]), 1, LENGTH);
	}
	if (shaper_bypass(worker, port, &tally))
		bypassed += transmit(port, 0, burst, count);
	else
		shaper_enqueue(worker, port, burst, count);
	tally_clear(&tally);
	shaper_run(worker, port);
}

/* The shaper runs only when it has asked to. */
static void run(int64_t for_us)
{
	for (const int64_t end_us = worker->now_us + for_us; worker->now_us < end_us;) {
		const int64_t due_us = shaper_run(worker, port);

		worker->now_us = CLAMP(due_us, worker->now_us + 1, end_us);
	}
}

static void fill_both_and_run(int64_t for_us)
{
	for (int i = 0; i < 4; i++)
		offer(BURST - 1, first, second);
	run(for_us);
}

TEST(a_port_that_is_not_full_queues_nothing_and_counts_each_frame_with_its_encapsulation)
{
	start();
	port->overhead = UDP_IPV6_OVERHEAD;
	for (int i = 0; i < 1000; i++, worker->now_us += MSEC)
		offer(7, first, second);
	assert_int_equal(bypassed, 7000);
	assert_int_equal(LINK_TOTAL(first, shaped_bytes), 4000 * (LENGTH + UDP_IPV6_OVERHEAD));
	assert_int_equal(LINK_TOTAL(second, shaped_bytes), 3000 * (LENGTH + UDP_IPV6_OVERHEAD));
}

TEST(bypassing_and_waiting_frames_share_one_rate_and_keep_their_order)
{
	const double airtime_us = LENGTH * 8 * SEC / RATE_BPS;
	uint64_t random = 1;

	start();
	pace(second, RATE_BPS / 2, RATE_BPS / 2);
	for (int i = 0; i < 20000; i++) {
		worker->now_us += below(&random, 100);
		/* Small bursts come whenever the queue is short, faster than they may go. */
		if (shaper_backlog(port) < 2)
			offer(1 + below(&random, 2), first, second);
		shaper_run(worker, port);
	}
	assert_true(bypassed > 0 && bypassed < sent);
	assert_near((carried[first->index] + 2 * carried[second->index]) * airtime_us /
			    (double)(worker->now_us - SEC),
		    0.99, 0.005);
}

TEST(a_link_at_its_limit_on_bytes_in_flight_waits_and_holds_up_no_other)
{
	struct pacing limited = {RATE_BPS, RATE_BPS, 2 * SEC, 10 * LENGTH};

	start();
	shaper_set_pacing(first, &limited);
	for (int i = 0; i < 10; i++, worker->now_us += MSEC)
		offer(4, first, second);
	assert_true(carried[first->index] == 10 && carried[second->index] == 20);
	limited.sent_limit_bytes += 5 * LENGTH;
	assert_true(shaper_set_pacing(first, &limited));
	shaper_resume_link(worker, first);
	run(900 * MSEC);
	assert_int_equal(carried[first->index], 15);
	run(200 * MSEC);
	assert_int_equal(carried[first->index], 20);
}

TEST(frames_that_must_be_numbered_do_not_bypass)
{
	start();
	shaper_set_pacing(first, &(struct pacing){RATE_BPS, RATE_BPS, .numbers_frames = true});
	offer(1, first, first);
	offer(1, second, second);
	assert_true(sent == 2 && bypassed == 1);
}

TEST(each_link_has_its_own_pace_within_the_rate_of_the_port)
{
	start();
	pace(first, 40e6, RATE_BPS);
	pace(second, 10e6, RATE_BPS);
	fill_both_and_run(78 * MSEC);
	assert_near(carried[first->index], 400, 10);
	assert_near(carried[second->index], 100, 3);
	assert_int_equal(shaper_sample(second).packets, 4 * 127 - carried[second->index]);
}

TEST(links_take_turns_by_bytes_or_where_their_ceilings_differ_by_airtime)
{
	start();
	fill_both_and_run(38 * MSEC);
	assert_near(carried[first->index], 250, 5);
	assert_near(carried[second->index], 250, 5);

	start();
	pace(first, 60e6, 60e6);
	pace(second, 8e6, 8e6);
	fill_both_and_run(98 * MSEC);
	assert_near(carried[first->index], 375, 10);
	assert_near(carried[second->index], 50, 2);
}

TEST(a_full_port_drops_from_its_longest_queue)
{
	start();
	pace(second, 1e6, RATE_BPS);
	for (int i = 0; i < 4; i++)
		offer(BURST, second, second);
	offer(200, first, first);
	run(50 * MSEC);
	assert_int_equal(carried[first->index], 200);
	assert_true(shaper_sample(second).dropped_bytes > 0);
}

/* The light flow sends less than half of its fair share. */
static void flood_beside_a_light_flow(uint32_t flows)
{
	unsigned int light = 0;

	start();
	light_sent = light_longest_us = 0;
	unordered = true;
	for (uint32_t i = 0, hash = 0; i < 20000; i++, worker->now_us += 20) {
		struct rte_mbuf *burst[32];

		for (size_t j = 0; j < ARRAY_SIZE(burst); j++) {
			const bool is_light = j == 0 && i > 5000 && i % (8 * flows + 100) == 0;

			burst[j] = new_frame(first, CLASS_DATA);
			((struct wire_header *)packet_network(burst[j]))->flow_hash_be =
				htobe32(is_light ? LIGHT_FLOW : hash++ % flows);
			light += is_light;
		}
		shaper_enqueue(worker, port, burst, ARRAY_SIZE(burst));
		shaper_run(worker, port);
	}
	assert_near(sent * LENGTH * 8 / 0.4, RATE_BPS, 0.02 * RATE_BPS);
	assert_int_equal(shaper_sample(first).dropped_bytes,
			 (20000 * 32 - sent - shaper_backlog(port)) * LENGTH);
	assert_int_equal(light_sent, light);
	assert_in_range(light_longest_us, 0, MSEC);
	unordered = false;
}

TEST(a_flood_keeps_the_link_full_and_a_light_flow_still_goes_first)
{
	flood_beside_a_light_flow(1);
	flood_beside_a_light_flow(50);
	flood_beside_a_light_flow(400);
}

TEST(control_frames_go_first_but_take_only_a_tenth_of_a_link)
{
	start();
	pace(first, 10e6, RATE_BPS);
	offer(BURST, first, first);
	for (int i = 0; i < 100; i++)
		shaper_enqueue(worker, port, (struct rte_mbuf *[]){new_frame(first, CLASS_CONTROL)},
			       1);
	run(100 * MSEC);
	/* A burst of 20 ms, and a tenth of the rest, at 0.8 ms a frame */
	assert_near(control_sent, 37, 2);
	run(SEC);
	assert_true(control_sent == 100 && shaper_backlog(port) == 0);
	assert_int_equal(shaper_run(worker, port), NEVER);
}

RUN(T(a_port_that_is_not_full_queues_nothing_and_counts_each_frame_with_its_encapsulation),
    T(bypassing_and_waiting_frames_share_one_rate_and_keep_their_order),
    T(a_link_at_its_limit_on_bytes_in_flight_waits_and_holds_up_no_other),
    T(frames_that_must_be_numbered_do_not_bypass),
    T(each_link_has_its_own_pace_within_the_rate_of_the_port),
    T(links_take_turns_by_bytes_or_where_their_ceilings_differ_by_airtime),
    T(a_full_port_drops_from_its_longest_queue),
    T(a_flood_keeps_the_link_full_and_a_light_flow_still_goes_first),
    T(control_frames_go_first_but_take_only_a_tenth_of_a_link))
