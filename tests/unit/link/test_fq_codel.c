#include "common/queue/fq_codel.h"
#include "tests/unit/base/unit.h"

struct packet {
	struct fq_packet queued;
	uint32_t flow, serial;
	bool capable, marked;
};

static struct fq_codel queue;
static struct packet packets[20000];
static unsigned int made, dropped[DROP_COUNT], dropped_of_flow[FQ_FLOWS];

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
	fq_init(&queue, &(struct fq_hooks){mark, drop, NULL}, limit);
	made = 0;
	memset(dropped, 0, sizeof(dropped));
	memset(dropped_of_flow, 0, sizeof(dropped_of_flow));
}

static void offer(uint32_t flow, uint32_t length, bool capable, int64_t now_us)
{
	packets[made] = (struct packet){
		.queued.length = length, .flow = flow, .serial = made, .capable = capable};
	fq_enqueue(&queue, &packets[made++].queued, flow, now_us);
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
	assert_true(queue.packets <= 100 && dropped[DROP_queue_full] == 500 - queue.packets);
	assert_int_equal(dropped_of_flow[1], 0);
}

TEST(a_flood_of_thin_flows_is_shed_evenly_and_many_packets_at_a_time)
{
	unsigned int searches = 0, shed_of_quarter[4] = {0};

	reset(FQ_FLOWS / 2);
	for (uint32_t i = 0; i < 16 * FQ_FLOWS; i++) {
		const unsigned int before = dropped[DROP_queue_full];

		offer(i * 633 % FQ_FLOWS, 64, false, 1);
		searches += dropped[DROP_queue_full] > before;
	}
	assert_true(searches * (FQ_FLOWS / 2 / 64) <= dropped[DROP_queue_full]);
	assert_in_range(queue.packets, FQ_FLOWS / 2 - 32, FQ_FLOWS / 2);
	for (unsigned int i = 0; i < 4; i++)
		for (uint32_t flow = i * FQ_FLOWS / 4; flow < (i + 1) * FQ_FLOWS / 4; flow++)
			shed_of_quarter[i] += dropped_of_flow[flow];
	for (unsigned int i = 0; i < 4; i++)
		assert_near(shed_of_quarter[i], dropped[DROP_queue_full] / 4.0, FQ_FLOWS / 4.0);
}

TEST(no_packet_is_lost_uncounted_or_reordered_within_its_flow)
{
	uint32_t next_serial[8] = {0};
	unsigned int delivered = 0;
	const struct packet *packet;
	uint64_t random = 3;

	reset(300);
	for (int64_t now_us = 1; made < ARRAY_SIZE(packets) || queue.packets > 0;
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
	assert_true(dropped[DROP_no_next_hop] == 30 && take(1) == NULL);
	offer(37, 100, false, 1);
	assert_int_equal(take(1)->flow, 37);
}

RUN(T(clearing_drops_every_packet_and_leaves_a_queue_that_works),
    T(flows_share_bytes_evenly_and_a_new_one_goes_first),
    T(a_standing_queue_is_marked_on_the_schedule_of_the_rfc),
    T(the_pieces_of_a_packet_are_sent_or_dropped_together), T(overflow_costs_the_fattest_flow),
    T(a_flood_of_thin_flows_is_shed_evenly_and_many_packets_at_a_time),
    T(no_packet_is_lost_uncounted_or_reordered_within_its_flow))
