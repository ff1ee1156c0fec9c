#include "common/queue/fq_codel.h"
#include "tests/unit/base/unit.h"

#define FLOWS 1024

struct packet {
	struct fq_packet queued;
	uint32_t flow, serial;
	bool capable, marked;
};

static struct fq_codel queue;
static struct fq_pool *pool;
static struct packet packets[20000];
static unsigned int made, limit_packets, dropped[DROP_COUNT], dropped_of_flow[FLOWS];

static bool mark(struct fq_packet *queued)
{
	struct packet *packet = (struct packet *)queued;

	return packet->marked = packet->capable;
}

static void drop(void *context, struct fq_packet *queued, enum drop reason)
{
	(void)context;
	dropped[reason]++;
	dropped_of_flow[((struct packet *)queued)->flow]++;
}

static void reset(uint32_t limit)
{
	fq_pool_destroy(pool);
	pool = fq_pool_create(limit);
	fq_init(&queue, pool, 0, &(struct fq_hooks){mark, drop, NULL});
	limit_packets = limit;
	made = 0;
	memset(dropped, 0, sizeof(dropped));
	memset(dropped_of_flow, 0, sizeof(dropped_of_flow));
}

/* It is counted under `flow`, whatever its key. */
static void offer_as(uint64_t key, uint32_t flow, uint32_t length, bool capable, int64_t now_us)
{
	packets[made] = (struct packet){
		.queued.length = length, .flow = flow, .serial = made, .capable = capable};
	fq_enqueue(&queue, &packets[made++].queued, key, now_us);
	if (queue.codel.packets > limit_packets)
		fq_shed(&queue, now_us);
}

static void offer(uint32_t flow, uint32_t length, bool capable, int64_t now_us)
{
	offer_as(flow, flow, length, capable, now_us);
}

static struct packet *take(int64_t now_us)
{
	return (struct packet *)fq_dequeue(&queue, now_us);
}

TEST(flows_share_bytes_evenly_and_a_new_one_goes_first)
{
	double bytes[2] = {0};

	reset(10000);
	for (int i = 0; i < 3000; i++) {
		offer(0, 1500, false, 1);
		offer(1, 300, false, 1);
	}
	for (int i = 0; i < 1200; i++) {
		const struct packet *packet = take(1);

		bytes[packet->flow] += packet->queued.length;
	}
	assert_near(bytes[0] / bytes[1], 1, 0.02);
	offer(2, 100, false, 1);
	assert_int_equal(take(1)->flow, 2);
}

/* The signals come after one interval, and then at interval ÷ √count. */
TEST(a_standing_queue_is_marked_on_the_schedule_of_the_rfc)
{
	const double expected_ms[] = {105, 205, 275.7, 333.4};
	size_t seen = 0;

	reset(10000);
	for (int i = 0; i < 1000; i++)
		offer(0, 1500, true, MSEC);
	for (int64_t ms = 1; ms < 360; ms++) {
		if (take(MSEC + ms * MSEC)->marked) {
			assert_near((double)ms, expected_ms[seen % ARRAY_SIZE(expected_ms)], 1);
			seen++;
		}
	}
	assert_int_equal(seen, ARRAY_SIZE(expected_ms));
	assert_int_equal(dropped[DROP_queue_delay], 0);
}

TEST(the_pieces_of_a_packet_are_sent_or_dropped_together)
{
	unsigned int sent = 0, broken = 0, last = 6;

	reset(1000);
	for (int64_t ms = 1; ms < 6000; ms++) {
		const struct packet *packet;

		for (int piece = 0; piece < 7 && ms % 4 == 1; piece++) {
			offer(0, 1300, false, ms * MSEC);
			packets[made - 1].queued.continues = piece > 0;
		}
		packet = take(ms * MSEC);
		if (packet == NULL)
			continue;
		broken += packet->serial != last + 1 && (packet->serial % 7 != 0 || last % 7 != 6);
		last = packet->serial;
		sent++;
	}
	assert_true(sent > 5900 && dropped[DROP_queue_delay] > 500);
	/* Only an overflow cuts one that is under way. */
	assert_in_range(broken, 0, dropped[DROP_queue_full] / 50);
}

TEST(overflow_costs_the_fattest_flow)
{
	reset(100);
	for (int i = 0; i < 500; i++)
		offer(i % 50 == 0, 1000, false, 1);
	assert_true(queue.codel.packets == 100 && dropped[DROP_queue_full] == 400);
	assert_int_equal(dropped_of_flow[1], 0);
}

TEST(subscribers_share_evenly_and_so_do_the_hosts_of_each)
{
	unsigned int sent[3] = {0};

	reset(10000);
	for (uint32_t i = 0; i < 3000; i++) {
		offer_as(fq_key(false, 1, 1, i % 40), 0, 1000, false, 1);
		offer_as(fq_key(false, 1, 2, 0), 1, 1000, false, 1);
		offer_as(fq_key(false, 2, 1, 0), 2, 1000, false, 1);
	}
	for (int i = 0; i < 2000; i++)
		sent[take(1)->flow]++;
	assert_near(sent[0], 500, 4);
	assert_near(sent[1], 500, 4);
}

TEST(overflow_costs_the_fattest_subscriber_however_thin_its_flows)
{
	reset(100);
	for (uint32_t i = 0; i < 4000; i++)
		offer_as(i % 200 == 0 ? fq_key(false, 1, 1, 0) : fq_key(false, 2, 1, i),
			 i % 200 == 0, 1000, false, 1);
	assert_true(dropped_of_flow[0] == 3900 && dropped_of_flow[1] == 0);
}

TEST(a_flood_is_refused_for_a_moment_and_other_flows_are_not)
{
	reset(100);
	offer(5, 100, false, SEC);
	for (int i = 0; i < 100; i++)
		offer(7, 100, false, SEC);
	assert_false(fq_is_flooded(pool, SEC));
	offer(7, 100, false, SEC);
	assert_true(fq_is_flooded(pool, SEC) && fq_refuses(pool, 7));
	assert_false(fq_refuses(pool, 5) || fq_refuses(pool, 7 + FQ_FLOOD_SLOTS));
	assert_false(fq_is_flooded(pool, SEC + FQ_FLOOD_US));
}

/* How many packets of ten busy subscribers leave before a marked one of this subscriber's. */
static unsigned int ahead_of_call(uint32_t subscriber, int64_t now_us)
{
	unsigned int ahead = 0;

	fq_clear(&queue, DROP_NONE);
	for (uint32_t i = 0; i < 200; i++)
		offer_as(fq_key(false, 1 + i % 10, 1, 0), 0, 1500, false, now_us);
	take(now_us);
	take(now_us);
	offer_as(fq_key(true, subscriber, 1, 1), 1, 1500, false, now_us);
	while (take(now_us)->flow != 1)
		ahead++;
	return ahead;
}

TEST(a_call_has_priority_until_it_takes_too_much)
{
	reset(1000);
	queue.priority.window_bytes = 100000;
	assert_int_equal(ahead_of_call(9, SEC), 0);
	for (int i = 0; i < 100; i++)
		offer_as(fq_key(true, i % 10 == 0 ? 8 : 9, 1, 1), 1, 1500, false, SEC);
	assert_true(ahead_of_call(9, 2 * SEC) > 5);
	assert_int_equal(ahead_of_call(8, 2 * SEC), 0);
	assert_int_equal(ahead_of_call(9, SEC + PRIORITY_LOST_US), 0);
}

TEST(endless_newcomers_starve_nobody_and_never_exhaust_the_pool)
{
	unsigned int sent = 0;

	reset(1024);
	for (int i = 0; i < 20; i++)
		offer_as(fq_key(false, 0, 1, 0), 1, 1000, false, 1);
	for (uint32_t i = 1; made < ARRAY_SIZE(packets); i++) {
		offer_as(fq_key(false, i, 1, 0), 0, 1000, false, 1);
		sent += take(1)->flow;
		assert_true(pool->used <= pool->size);
	}
	assert_int_equal(sent, 20);
}

TEST(no_packet_is_lost_uncounted_or_reordered_within_its_flow)
{
	uint32_t next_serial[8] = {0};
	unsigned int delivered = 0;
	const struct packet *packet;
	uint64_t random = 3;

	reset(300);
	for (int64_t now_us = 1; made < ARRAY_SIZE(packets) || queue.codel.packets > 0;
	     now_us += below(&random, 900)) {
		if (made < ARRAY_SIZE(packets) && below(&random, 100) < 55) {
			offer(below(&random, 8), 60 + below(&random, 1500), below(&random, 2),
			      now_us);
		} else if ((packet = take(now_us)) != NULL) {
			assert_true(packet->serial >= next_serial[packet->flow]);
			next_serial[packet->flow] = packet->serial + 1;
			delivered++;
		}
	}
	assert_true(dropped[DROP_queue_delay] > 0);
	assert_int_equal(delivered + dropped[DROP_queue_delay] + dropped[DROP_queue_full], made);
}

TEST(clearing_drops_every_packet_and_leaves_a_queue_that_works)
{
	reset(100);
	for (int i = 0; i < 30; i++)
		offer(i * 33, 500, false, 1);
	fq_clear(&queue, DROP_no_next_hop);
	assert_true(dropped[DROP_no_next_hop] == 30 && take(1) == NULL &&
		    pool->spare == pool->size);
	offer(37, 100, false, 1);
	assert_int_equal(take(1)->flow, 37);
}

RUN(T(clearing_drops_every_packet_and_leaves_a_queue_that_works),
    T(flows_share_bytes_evenly_and_a_new_one_goes_first),
    T(a_standing_queue_is_marked_on_the_schedule_of_the_rfc),
    T(the_pieces_of_a_packet_are_sent_or_dropped_together), T(overflow_costs_the_fattest_flow),
    T(subscribers_share_evenly_and_so_do_the_hosts_of_each),
    T(overflow_costs_the_fattest_subscriber_however_thin_its_flows),
    T(a_flood_is_refused_for_a_moment_and_other_flows_are_not),
    T(a_call_has_priority_until_it_takes_too_much),
    T(endless_newcomers_starve_nobody_and_never_exhaust_the_pool),
    T(no_packet_is_lost_uncounted_or_reordered_within_its_flow))
