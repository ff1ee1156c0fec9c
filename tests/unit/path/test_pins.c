/* The table of pins, and the choice of a flow's gateway, in virtual time. */
#include "common/path/gateway_choice.h"
#include "tests/unit/base/unit.h"

/* Distinct for distinct numbers. */
static uint32_t hash_of(uint32_t flow)
{
	return flow * 0x9e3779b1U;
}

static struct path_table table_to(uint16_t first, uint16_t second)
{
	struct path_table table = {.slot_count = second != 0 ? 2 : 1, .ends = {first, second}};

	buckets_assign(table.buckets, (uint32_t[]){1, 1}, table.slot_count, NULL);
	return table;
}

static struct gateway_group both = {.members = {.complete = true, .count = 2, .gateways = {4, 5}}};
static uint64_t unpinned;

static struct gateway_context fresh_context(void)
{
	unpinned = 0;
	return (struct gateway_context){xcalloc(1, sizeof(struct pins)), 1000 * SEC, &unpinned};
}

TEST(five_thousand_new_flows_a_second_each_keep_their_pin_for_fifteen_minutes)
{
	/* Long enough to fill the table, and across the wrap of an entry's clock. */
	const uint32_t rate = 5000, start_s = 65000, seconds = 1600;
	struct pins *pins = xcalloc(1, sizeof(*pins));

	assert_true(rate * seconds > PIN_SETS * PIN_WAYS);
	for (uint32_t flow = 0; flow < rate * seconds; flow++)
		if (!pins_store(pins, hash_of(flow), flow % 9 + 1, start_s + flow / rate))
			fail_msg("flow %u was refused", flow);
	for (uint32_t flow = rate * (seconds - PIN_IDLE_S); flow < rate * seconds; flow += 17)
		assert_int_equal(pins_find(pins, hash_of(flow), false, start_s + seconds),
				 flow % 9 + 1);
	free(pins);
}

TEST(a_full_table_evicts_only_idle_flows_and_the_rest_keep_a_gateway_by_hash)
{
	const struct path_table only_4 = table_to(4, 0), only_5 = table_to(5, 0);
	struct gateway_context context = fresh_context();
	const uint32_t now_s = context.now_us / SEC;
	uint16_t first[1000];
	unsigned int to_4 = 0;

	pins_open(context.pins, now_s);
	for (size_t set = 0; set < PIN_SETS; set++)
		for (int way = 0; way < PIN_WAYS; way++)
			context.pins->sets[set].ways[way] = 7 << 16 | now_s;
	for (uint32_t i = 0; i < ARRAY_SIZE(first); i++) {
		first[i] = gateway_choose(context, &both, &only_4, hash_of(i + 1), STAGE_OPENING);
		to_4 += first[i] == 4;
	}
	/* A second before there is room, and then when there is. */
	context.now_us += (PIN_IDLE_S - 1) * SEC;
	for (int second = 0; second < 2; second++, context.now_us += SEC)
		for (uint32_t i = 0; i < ARRAY_SIZE(first); i++)
			assert_int_equal(
				gateway_choose(context, &both, &only_5, hash_of(i + 1), STAGE_OPEN),
				first[i]);
	assert_int_equal(unpinned, 2000);
	assert_near(to_4, 500, 60);
	free(context.pins);
}

TEST(a_pin_outlives_every_table_until_its_gateway_leaves_the_group)
{
	const struct path_table two = table_to(4, 5), only_5 = table_to(5, 0);
	struct gateway_group left = {.members = {.count = 1, .gateways = {5}}};
	struct gateway_context context = fresh_context();
	unsigned int to_4 = 0;

	for (uint32_t flow = 1; flow <= 1000; flow++) {
		const uint32_t hash = hash_of(flow);
		const uint16_t first = gateway_choose(context, &both, &two, hash, STAGE_OPENING);

		to_4 += first == 4;
		assert_int_equal(gateway_choose(context, &both, &only_5, hash, STAGE_OPEN), first);
		left.members.complete = false;
		assert_int_equal(gateway_choose(context, &left, &only_5, hash, STAGE_OPEN), first);
		left.members.complete = true;
		assert_int_equal(gateway_choose(context, &left, &only_5, hash, STAGE_OPEN), 5);
		assert_int_equal(gateway_choose(context, &both, &two, hash, STAGE_OPEN), 5);
	}
	assert_near(to_4, 500, 60);
	free(context.pins);
}

TEST(answers_follow_an_arrival_but_an_open_connection_is_not_moved_by_one)
{
	const struct path_table only_5 = table_to(5, 0);
	struct gateway_context context = fresh_context();

	for (enum flow_stage stage = STAGE_UNKNOWN; stage <= STAGE_OPEN; stage++) {
		const uint32_t called = hash_of(1 + stage), calling = hash_of(10 + stage);

		gateway_learn(context, called, stage, 4);
		assert_int_equal(gateway_choose(context, &both, &only_5, called, STAGE_OPEN), 4);
		assert_int_equal(gateway_choose(context, &both, &only_5, calling, STAGE_OPENING),
				 5);
		gateway_learn(context, calling, stage, 4);
		assert_int_equal(gateway_choose(context, &both, &only_5, calling, STAGE_OPEN),
				 stage == STAGE_OPEN ? 5 : 4);
	}
	free(context.pins);
}

TEST(flows_from_before_a_second_announcer_stay_with_the_first)
{
	const struct path_table only_5 = table_to(5, 0);
	struct gateway_context context = fresh_context();
	struct gateway_group group = both;

	group.members.incumbent = 4;
	group.incumbent_until_us = context.now_us + SEC;
	assert_int_equal(gateway_choose(context, &group, &only_5, 1, STAGE_UNKNOWN), 4);
	assert_int_equal(gateway_choose(context, &group, &only_5, 2, STAGE_OPENING), 5);
	context.now_us += SEC;
	assert_int_equal(gateway_choose(context, &group, &only_5, 3, STAGE_UNKNOWN), 5);
	assert_int_equal(gateway_choose(context, &group, &only_5, 4, STAGE_OPEN), 4);
	free(context.pins);
}

TEST(a_flood_of_syns_in_either_direction_takes_no_room_and_moves_no_flow)
{
	const struct path_table only_4 = table_to(4, 0), only_5 = table_to(5, 0);
	struct gateway_context context = fresh_context();
	struct pins *before = xcalloc(1, sizeof(*before));

	for (uint32_t flow = 1; flow <= 1000; flow++)
		gateway_choose(context, &both, &only_4, hash_of(flow), STAGE_OPEN);
	memcpy(before, context.pins, sizeof(*before));
	/* Those that come in have the open flows' hashes too. */
	for (uint32_t flow = 1; flow <= 4 * PIN_HALF_OPEN; flow++) {
		gateway_choose(context, &both, &only_5, hash_of(-flow), STAGE_OPENING);
		gateway_learn(context, hash_of(flow), STAGE_OPENING, 5);
		assert_int_equal(
			gateway_choose(context, &both, &only_4, hash_of(flow), STAGE_ANSWERING), 5);
	}
	assert_true(memcmp(before->sets, context.pins->sets, sizeof(before->sets)) == 0);
	for (uint32_t flow = 1; flow <= 1000; flow++)
		assert_int_equal(gateway_choose(context, &both, &only_5, hash_of(flow), STAGE_OPEN),
				 4);
	free(before);
	free(context.pins);
}

TEST(a_connection_whose_syn_is_forgotten_follows_its_answer)
{
	const struct path_table only_4 = table_to(4, 0), only_5 = table_to(5, 0);
	struct gateway_context context = fresh_context();

	assert_int_equal(gateway_choose(context, &both, &only_4, 1, STAGE_OPENING), 4);
	gateway_choose(context, &both, &only_5, 1 + PIN_HALF_OPEN, STAGE_OPENING);
	assert_int_equal(gateway_learn(context, 1, STAGE_OPEN, 4), 4);
	assert_int_equal(gateway_choose(context, &both, &only_5, 1, STAGE_OPEN), 4);
	free(context.pins);
}

TEST(a_connection_that_comes_in_replaces_the_pin_of_an_earlier_one_once_it_is_open)
{
	const struct path_table only_4 = table_to(4, 0);
	struct gateway_context context = fresh_context();

	gateway_choose(context, &both, &only_4, 1, STAGE_OPEN);
	gateway_learn(context, 1, STAGE_OPENING, 5);
	assert_int_equal(gateway_learn(context, 1, STAGE_OPEN, 5), 5);
	assert_int_equal(gateway_choose(context, &both, &only_4, 1, STAGE_OPEN), 5);
	free(context.pins);
}

TEST(a_pin_expires_whatever_its_short_clock_says)
{
	const struct path_table only_4 = table_to(4, 0), only_5 = table_to(5, 0);
	const int64_t waits_s[] = {PIN_EXPIRED_S - 1, PIN_EXPIRED_S, 1 << 15, 65535, 1 << 16, 65537,
				   40 << 16,          30 * 86400,    -900};

	for (size_t i = 0; i < ARRAY_SIZE(waits_s); i++) {
		struct gateway_context context = fresh_context();

		gateway_choose(context, &both, &only_4, 1, STAGE_UNKNOWN);
		gateway_choose(context, &both, &only_4, 2, STAGE_OPENING);
		gateway_choose(context, &both, &only_4, 3, STAGE_OPEN);
		context.now_us += waits_s[i] * SEC;
		assert_int_equal(gateway_choose(context, &both, &only_5, 1, STAGE_UNKNOWN),
				 i == 0 ? 4 : 5);
		assert_int_equal(gateway_choose(context, &both, &only_5, 2, STAGE_OPENING), 5);
		assert_int_equal(gateway_choose(context, &both, &only_5, 3, STAGE_OPEN), 4);
		free(context.pins);
	}
}

TEST(busy_flows_keep_their_pins_for_days_and_keep_no_idle_one_alive)
{
	const uint32_t flows = 50000, end_s = 1000 + (2 << 16);
	struct pins *pins = xcalloc(1, sizeof(*pins));

	for (uint32_t flow = 1; flow <= flows; flow++)
		pins_store(pins, hash_of(flow), 4, 1000);
	for (uint32_t now_s = 1000; now_s <= end_s; now_s += 4096)
		for (uint32_t flow = 1; flow <= flows; flow += now_s < end_s ? 2 : 1)
			assert_int_equal(pins_find(pins, hash_of(flow), false, now_s),
					 flow % 2 * 4);
	free(pins);
}

TEST(the_pins_of_a_released_file_last_from_its_first_opening)
{
	struct pins *pins = xcalloc(1, sizeof(*pins));

	pins_store(pins, 1, 4, 1000);
	pins_store(pins, 2, 4, 1000);
	for (size_t set = 0; set < PIN_SETS; set++)
		pins->sets[set].aged_s = 0;
	pins_open(pins, 50000);
	pins_open(pins, 55000);
	assert_int_equal(pins_find(pins, 1, false, 50000 + PIN_EXPIRED_S - 1), 4);
	assert_int_equal(pins_find(pins, 2, false, 50000 + PIN_EXPIRED_S), 0);
	free(pins);
}

TEST(a_new_connection_on_old_ports_avoids_a_gateway_that_gets_no_new_flows)
{
	const struct path_table only_4 = table_to(4, 0);
	struct path_table drained = table_to(4, 5);
	struct gateway_context context = fresh_context();

	buckets_assign(drained.buckets, (uint32_t[]){0, 1}, 2, NULL);
	gateway_choose(context, &both, &only_4, 1, STAGE_OPENING);
	assert_int_equal(gateway_learn(context, 1, STAGE_OPEN, 4), 4);
	context.now_us += PIN_HALF_OPEN_S * SEC;
	assert_int_equal(gateway_choose(context, &both, &drained, 1, STAGE_OPEN), 4);
	assert_int_equal(gateway_choose(context, &both, &drained, 1, STAGE_OPENING), 5);
	assert_int_equal(gateway_choose(context, &both, &only_4, 1, STAGE_OPENING), 5);
	assert_int_equal(gateway_learn(context, 1, STAGE_OPEN, 5), 5);
	assert_int_equal(gateway_choose(context, &both, &only_4, 1, STAGE_OPEN), 5);
	free(context.pins);
}

RUN(T(a_pin_expires_whatever_its_short_clock_says),
    T(busy_flows_keep_their_pins_for_days_and_keep_no_idle_one_alive),
    T(the_pins_of_a_released_file_last_from_its_first_opening),
    T(a_new_connection_on_old_ports_avoids_a_gateway_that_gets_no_new_flows),
    T(a_flood_of_syns_in_either_direction_takes_no_room_and_moves_no_flow),
    T(a_connection_whose_syn_is_forgotten_follows_its_answer),
    T(a_connection_that_comes_in_replaces_the_pin_of_an_earlier_one_once_it_is_open),
    T(five_thousand_new_flows_a_second_each_keep_their_pin_for_fifteen_minutes),
    T(a_full_table_evicts_only_idle_flows_and_the_rest_keep_a_gateway_by_hash),
    T(a_pin_outlives_every_table_until_its_gateway_leaves_the_group),
    T(answers_follow_an_arrival_but_an_open_connection_is_not_moved_by_one),
    T(flows_from_before_a_second_announcer_stay_with_the_first))
