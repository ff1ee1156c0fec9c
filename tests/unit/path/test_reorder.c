/* The receiving end of a bond: each packet at most once, in order, and within a bound. */
#include "common/path/reorder.h"
#include "tests/unit/base/unit.h"

#include <endian.h>

#define PATIENCE 25
#define PATIENCE_US (PATIENCE * BOND_PATIENCE_UNIT_US)
#define NUMBERS 2000
#define STEP_US 250

struct arrival {
	struct reorder_packet packet;
	struct wire_bond header;
	int64_t at_us;
	uint32_t index;
};

static struct wire_bond header_of(uint32_t number, unsigned int flags, uint16_t back,
				  uint8_t awaited)
{
	return (struct wire_bond){htobe32(flags), htobe32(number), htobe16(back), awaited,
				  PATIENCE};
}

static struct reorder reorder;

static void arrive(uint32_t number, unsigned int flags, uint16_t back, uint8_t awaited)
{
	static struct reorder_packet packets[16];
	static unsigned int used;
	const struct wire_bond header = header_of(number, flags, back, awaited);

	reorder_add(&reorder, &packets[used++ % ARRAY_SIZE(packets)], &header, 0);
}

/* The numbers that come out, as the digits of one. */
static unsigned int taken(int64_t now_us, bool hurry)
{
	const struct reorder_packet *packet;
	unsigned int digits = 0;

	while ((packet = reorder_take(&reorder, now_us, hurry)) != NULL)
		digits = packet->surplus ? digits : 10 * digits + packet->number;
	return digits;
}

static void begin(void)
{
	reorder = (struct reorder){0};
	arrive(1, 0, 0, 0);
	assert_int_equal(taken(0, false), 1);
}

TEST(a_packet_waits_for_a_slower_strand)
{
	begin();
	arrive(3, 0, 2, 3);
	assert_int_equal(taken(PATIENCE_US - 1, false), 0);
	arrive(2, 1, 0, 1);
	assert_int_equal(taken(0, false), 23);
	assert_int_equal(reorder.missed, 0);
}

TEST(a_loss_is_known_from_the_next_packet_of_its_strand)
{
	begin();
	arrive(3, 0, 1, 3);
	assert_int_equal(taken(0, false), 3);
	assert_int_equal(reorder.missed, 1);
}

TEST(losses_in_a_row_are_known_once_every_strand_has_passed_them)
{
	begin();
	arrive(5, 0, 1, 3);
	assert_int_equal(taken(0, false), 0);
	arrive(6, 1, 3, 3);
	assert_int_equal(taken(0, false), 56);
	assert_int_equal(reorder.missed, 3);
}

TEST(a_strand_that_the_sender_has_given_up_is_not_waited_for)
{
	begin();
	arrive(3, 0, 2, 3);
	assert_int_equal(taken(0, false), 0);
	arrive(4, 0, 1, 1);
	assert_int_equal(taken(0, false), 34);
}

TEST(a_tail_is_given_up_by_the_timer_or_for_room)
{
	begin();
	arrive(3, 0, 2, 3);
	assert_int_equal(reorder_deadline(&reorder), PATIENCE_US);
	assert_int_equal(taken(PATIENCE_US, false), 3);
	arrive(2, 1, 0, 1);
	arrive(5, 0, 2, 3);
	assert_int_equal(taken(0, true), 5);
	assert_int_equal(reorder_deadline(&reorder), NEVER);
}

TEST(a_packet_sent_again_fills_its_gap_once)
{
	begin();
	arrive(4, 0, 3, 3);
	arrive(2, BOND_RESENT, 0, UINT8_MAX);
	assert_int_equal(taken(0, false), 2);
	arrive(2, 1, 0, 1);
	arrive(3, 1, 1, 3);
	assert_int_equal(taken(0, false), 34);
}

TEST(a_trial_is_reported_and_never_delivered)
{
	uint8_t report[BOND_REPORT_MAX];

	begin();
	arrive(2, 1 | BOND_TRIAL, 0, 1);
	assert_int_equal(taken(SEC, true), 0);
	assert_int_equal(reorder_report(&reorder, 7, (void *)report, 0),
			 sizeof(struct wire_bond_report) + 2 * sizeof(struct wire_bond_arrival));
	assert_int_equal(reorder_report_due(&reorder), NEVER);
}

struct weather {
	unsigned int strands, copies;
	double loss, duplication;
	int64_t delay_us; /* the most */
	bool keeps_order;
};

static int by_time(const void *a, const void *b)
{
	const struct arrival *x = a, *y = b;

	return x->at_us != y->at_us ? (x->at_us > y->at_us) - (x->at_us < y->at_us)
				    : (int)x->index - (int)y->index;
}

static size_t send_all(const struct weather *weather, uint64_t *random, struct arrival *arrivals)
{
	const uint32_t first = below(random, 2) ? -below(random, NUMBERS) : random_next(random);
	int64_t delays_us[BOND_STRANDS], last_us[BOND_STRANDS] = {0};
	uint32_t last[BOND_STRANDS] = {0};
	uint8_t used = 0;
	size_t count = 0;

	for (unsigned int i = 0; i < BOND_STRANDS; i++)
		delays_us[i] = below(random, weather->delay_us / 2);
	for (uint32_t index = 1; index <= NUMBERS; index++) {
		const unsigned int chosen = below(random, weather->strands);
		const uint8_t awaited = used;

		for (unsigned int copy = 0; copy < weather->copies; copy++) {
			const unsigned int s = (chosen + copy) % weather->strands;
			const bool names = weather->copies == 1 && last[s] != 0;
			const struct wire_bond header =
				header_of(first + index, s, names ? index - last[s] : 0, awaited);

			last[s] = index;
			used |= 1U << s;
			for (int n = 0; n < 1 + (random_unit(random) < weather->duplication); n++) {
				const int64_t at_us = index * (int64_t)STEP_US + delays_us[s] +
						      below(random, weather->delay_us / 2);

				last_us[s] = MAX(at_us, weather->keeps_order ? last_us[s] : 0);
				if (random_unit(random) >= weather->loss)
					arrivals[count++] = (struct arrival){.header = header,
									     .at_us = last_us[s],
									     .index = index};
			}
		}
	}
	qsort(arrivals, count, sizeof(*arrivals), by_time);
	return count;
}

/* Returns how many numbers arrived and were not given out. */
static unsigned int receive_all(struct arrival *arrivals, size_t count, uint32_t room)
{
	bool arrived[NUMBERS + 1] = {0};
	unsigned int undelivered = 0;
	uint32_t last_index = 0;
	size_t next = 0;

	reorder = (struct reorder){0};
	while (next < count || reorder.held > 0) {
		const int64_t arrives_us = next < count ? arrivals[next].at_us : NEVER;
		const int64_t now_us = MIN(arrives_us, reorder_deadline(&reorder));
		const struct reorder_packet *packet;

		if (now_us == arrives_us) {
			undelivered += !arrived[arrivals[next].index];
			arrived[arrivals[next].index] = true;
			reorder_add(&reorder, &arrivals[next].packet, &arrivals[next].header,
				    now_us);
			next++;
		}
		while ((packet = reorder_take(&reorder, now_us, reorder.held > room)) != NULL) {
			const struct arrival *out = (const struct arrival *)packet;

			assert_in_range(now_us - out->at_us, 0, PATIENCE_US);
			if (packet->surplus)
				continue;
			assert_true(out->index > last_index);
			last_index = out->index;
			undelivered--;
		}
		assert_in_range(reorder.held, 0, room);
	}
	return undelivered;
}

static unsigned int weather_it(uint64_t seed, bool fair)
{
	static struct arrival arrivals[NUMBERS * 6];
	uint64_t random = seed;
	struct weather weather = {.strands = 1 + below(&random, BOND_STRANDS)};

	weather.copies = 1 + below(&random, MIN(weather.strands, 3));
	weather.loss = pow(random_unit(&random), 3);
	weather.duplication = pow(random_unit(&random), 3);
	weather.delay_us = below(&random, fair ? PATIENCE_US : 5 * PATIENCE_US);
	weather.keeps_order = fair || below(&random, 2);
	return receive_all(arrivals, send_all(&weather, &random, arrivals),
			   fair ? UINT32_MAX : below(&random, 500));
}

TEST(whatever_happens_each_packet_comes_out_at_most_once_in_order_and_in_time)
{
	unsigned int undelivered = 0;

	for (uint64_t seed = 0; seed < 200; seed++)
		undelivered += weather_it(seed, false);
	assert_true(undelivered > 0);
}

TEST(all_that_arrives_in_time_by_orderly_strands_comes_out)
{
	for (uint64_t seed = 0; seed < 200; seed++)
		assert_int_equal(weather_it(seed, true), 0);
}

RUN(T(a_packet_waits_for_a_slower_strand), T(a_loss_is_known_from_the_next_packet_of_its_strand),
    T(losses_in_a_row_are_known_once_every_strand_has_passed_them),
    T(a_strand_that_the_sender_has_given_up_is_not_waited_for),
    T(a_tail_is_given_up_by_the_timer_or_for_room), T(a_packet_sent_again_fills_its_gap_once),
    T(a_trial_is_reported_and_never_delivered),
    T(whatever_happens_each_packet_comes_out_at_most_once_in_order_and_in_time),
    T(all_that_arrives_in_time_by_orderly_strands_comes_out))
