/* The shaper in virtual time: bursts that pass its queue obey the same limits as those that wait.
 */
#include "dataplane/link/repair_output.h"
#include "dataplane/link/shaper.h"
#include "tests/unit/base/unit.h"

#define RATE_BPS 100e6
#define LENGTH 1000
#define FRAMES 1024

static struct worker *const worker = &workers[0];
static struct port *const port = &ports[0];
static struct frame {
	struct rte_mbuf m;
	struct fq_packet queued;
	uint8_t bytes[64];
} frames[FRAMES];
static unsigned int offered, sent, passed;

/* All frames are of one flow, so they must leave in the order in which they came. */
static unsigned int transmit(struct port *own __rte_unused, unsigned int queue __rte_unused,
			     struct rte_mbuf **burst, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		assert_ptr_equal(burst[i], &frames[sent++ % FRAMES].m);
	return count;
}

/* Link 2 has half the rate of link 1. */
static void start_as(const struct port_config *config)
{
	static const struct port_driver driver = {.transmit = transmit};
	static unsigned int ports_used; /* a port keeps its shaper for good */

	*port = (struct port){.index = ports_used++,
			      .is_mesh = true,
			      .tx_queues = 1,
			      .rate_bps = RATE_BPS,
			      .driver = &driver,
			      .config = config};
	worker_count = 1;
	worker->now_us = SEC;
	offered = sent = passed = 0;
	shaper_create(port);
	for (int link = 1; link <= 2; link++) {
		shaper_add_link(port, link);
		shaper_set_pacing(port, link, &(struct pacing){.rate_bps = RATE_BPS / link});
	}
}

static void start(void)
{
	static const struct port_config plain;

	start_as(&plain);
}

static bool passes(struct rte_mbuf **burst, unsigned int count)
{
	static struct tally tally;

	tally_clear(&tally);
	return tally_add_frames(&tally, burst, count) && shaper_pass(worker, port, &tally, count);
}

/* The frames take turns among the first `links` links. */
static void offer(unsigned int count, unsigned int links)
{
	struct rte_mbuf *burst[BURST];

	for (unsigned int i = 0; i < count; i++, offered++) {
		struct frame *frame = &frames[offered % FRAMES];

		burst[i] = &frame->m;
		frame->m.buf_addr = frame->bytes;
		packet_set_length(&frame->m, LENGTH);
		packet_tag(&frame->m, CLASS_DATA, 1 + offered % links);
	}
	if (passes(burst, count))
		passed += transmit(port, 0, burst, count);
	else
		shaper_enqueue(worker, port, burst, count);
	shaper_run(worker, port);
}

TEST(a_port_that_is_not_full_queues_nothing_and_counts_everything)
{
	start();
	for (int i = 0; i < 1000; i++, worker->now_us += MSEC)
		offer(6, 2);
	assert_int_equal(passed, 6000);
	assert_int_equal(shaper_stats(port, 0).enqueued, 6000);
	assert_int_equal(shaper_sent_bytes(port, 1), 3000 * LENGTH);
	assert_int_equal(shaper_sent_bytes(port, 2), 3000 * LENGTH);
}

TEST(an_encapsulation_counts_for_each_frame_that_passes)
{
	start();
	port->overhead = WIRE_UDP_OVERHEAD;
	offer(7, 2);
	assert_int_equal(passed, 7);
	assert_int_equal(shaper_sent_bytes(port, 1), 4 * (LENGTH + WIRE_UDP_OVERHEAD));
	assert_int_equal(shaper_sent_bytes(port, 2), 3 * (LENGTH + WIRE_UDP_OVERHEAD));
}

TEST(passing_and_waiting_frames_share_one_rate_and_keep_their_order)
{
	const double airtime_us = 1.5 * LENGTH * 8 * SEC / RATE_BPS;
	uint64_t random = 1;

	start();
	for (int i = 0; i < 20000; i++) {
		worker->now_us += below(&random, 100);
		/* Small bursts come whenever the queue is short, which is faster than they may go.
		 */
		if (shaper_backlog(port) < 2)
			offer(1 + below(&random, 2), 2);
		shaper_run(worker, port);
	}
	assert_true(passed > 0 && passed < sent);
	assert_near(sent * airtime_us / (double)(worker->now_us - SEC), 0.99, 0.005);
}

TEST(no_burst_passes_the_limit_on_bytes_in_flight)
{
	start();
	shaper_set_pacing(port, 1,
			  &(struct pacing){.rate_bps = RATE_BPS,
					   .sent_limit_bytes = 10 * LENGTH,
					   .limit_until_us = 2 * SEC});
	for (int i = 0; i < 5; i++, worker->now_us += MSEC)
		offer(4, 1);
	assert_int_equal(passed, 8);
	assert_int_equal(sent, 10);
}

TEST(only_data_passes_and_only_while_it_need_not_be_numbered)
{
	struct rte_mbuf *m = &frames[0].m;

	start();
	offer(1, 1);
	packet_tag(m, CLASS_CONTROL, 1);
	assert_false(passes(&m, 1));
	packet_tag(m, CLASS_DATA, 1);
	assert_true(passes(&m, 1));
	assert_true(repair_output_switch(&(struct link){.index = 1, .port = port->index}, true));
	assert_false(passes(&m, 1));
}

static unsigned int carried[3];

static unsigned int count_by_link(struct port *own __rte_unused, unsigned int queue __rte_unused,
				  struct rte_mbuf **burst, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		carried[packet_link(burst[i])]++;
	return count;
}

/* Each link has a backlog of the same flow, and link 2 is stopped at first. */
static void run_hub(double first_bps, double second_bps, int64_t stopped_us, int64_t for_us)
{
	static const struct port_config hub = {.tunnel.listen = 1};
	static const struct port_driver driver = {.transmit = count_by_link};

	start_as(&hub);
	port->driver = &driver;
	carried[1] = carried[2] = 0;
	shaper_set_pacing(port, 1, &(struct pacing){.rate_bps = first_bps});
	shaper_set_pacing(
		port, 2,
		&(struct pacing){.rate_bps = second_bps, .limit_until_us = SEC + stopped_us});
	for (int i = 0; i < FRAMES / BURST; i++)
		offer(BURST, 2);
	while (worker->now_us < SEC + for_us) {
		const int64_t due_us = shaper_run(worker, port);

		worker->now_us = MAX(due_us, worker->now_us + 1);
	}
}

TEST(at_a_hub_each_link_has_its_own_pace_within_the_rate_of_the_port)
{
	run_hub(40e6, 10e6, 0, 76 * MSEC);
	assert_near(carried[1], 400, 10);
	assert_near(carried[2], 100, 3);
	assert_int_equal(shaper_stats(port, 2).backlog, FRAMES / 2 - carried[2]);
	run_hub(RATE_BPS, RATE_BPS, 0, 38 * MSEC);
	assert_near(carried[1], 250, 5);
	assert_near(carried[2], 250, 5);
	run_hub(40e6, 10e6, 40 * MSEC, 76 * MSEC);
	assert_near(carried[1], 400, 10);
	assert_near(carried[2], 50, 3);
}

RUN(T(at_a_hub_each_link_has_its_own_pace_within_the_rate_of_the_port),
    T(a_port_that_is_not_full_queues_nothing_and_counts_everything),
    T(an_encapsulation_counts_for_each_frame_that_passes),
    T(passing_and_waiting_frames_share_one_rate_and_keep_their_order),
    T(no_burst_passes_the_limit_on_bytes_in_flight),
    T(only_data_passes_and_only_while_it_need_not_be_numbered))
