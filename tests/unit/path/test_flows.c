/* Sharing flows among paths, and keeping them with a gateway. */
#include "common/path/buckets.h"
#include "tests/unit/base/unit.h"

static void count_buckets(const uint8_t *buckets, int *counts)
{
	memset(counts, 0, PATHSET_MAX_PATHS * sizeof(*counts));
	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		counts[buckets[b]]++;
}

TEST(buckets_follow_the_weights_and_move_no_more_than_they_must)
{
	uint64_t random = 2;

	for (int trial = 0; trial < 200; trial++) {
		unsigned int paths = 1 + below(&random, trial % 2 ? 6 : PATHSET_MAX_PATHS);
		int before[PATHSET_MAX_PATHS] = {0}, after[PATHSET_MAX_PATHS];
		uint8_t buckets[BUCKET_COUNT], old[BUCKET_COUNT];

		memset(buckets, NO_PATH, sizeof(buckets));
		for (int change = 0; change < 4; change++) {
			uint32_t weights[PATHSET_MAX_PATHS];
			int moved = 0, needed = 0;
			double total = 0;

			for (unsigned int i = 0; i < paths; i++)
				total += weights[i] = i > 0 && below(&random, 4) == 0
							      ? 0
							      : 1 + below(&random, UINT32_MAX);
			memcpy(old, buckets, sizeof(old));
			buckets_assign(buckets, weights, paths, NULL);
			count_buckets(buckets, after);
			for (unsigned int i = 0; i < paths; i++) {
				assert_near(after[i], weights[i] / total * BUCKET_COUNT,
					    weights[i] > 0);
				needed += MAX(after[i] - before[i], 0);
			}
			for (unsigned int b = 0; b < BUCKET_COUNT; b++)
				moved += old[b] != buckets[b];
			assert_int_equal(moved, needed);
			memcpy(before, after, sizeof(before));
		}
	}
}

static void level(unsigned int flows, const uint16_t *groups, int *on_path)
{
	const uint32_t weights[] = {100, 50, 25};
	uint8_t buckets[BUCKET_COUNT];
	bool busy[BUCKET_COUNT] = {0};

	memset(buckets, 2, sizeof(buckets));
	memset(busy, true, flows);
	buckets_level(buckets, weights, groups, 3, busy);
	memset(on_path, 0, 3 * sizeof(*on_path));
	for (unsigned int b = 0; b < flows; b++)
		on_path[buckets[b]]++;
}

TEST(large_flows_are_levelled_within_their_gateway)
{
	int on_path[3];

	level(1, (uint16_t[]){9, 9, 9}, on_path);
	assert_memory_equal(on_path, ((int[]){1, 0, 0}), sizeof(on_path));
	level(21, (uint16_t[]){9, 9, 9}, on_path);
	assert_memory_equal(on_path, ((int[]){12, 6, 3}), sizeof(on_path));
	level(21, (uint16_t[]){8, 9, 9}, on_path);
	assert_memory_equal(on_path, ((int[]){0, 14, 7}), sizeof(on_path));
}

TEST(a_flowlet_moves_after_a_pause_or_a_bounded_wait)
{
	struct flowlet flowlet = {0};
	uint32_t now_us = UINT32_MAX - 50000, began_us;

	assert_int_equal(flowlet_path(&flowlet, 1, now_us, 2000), 1);
	assert_int_equal(flowlet_path(&flowlet, 2, now_us += 2000, 2000), 1);
	assert_int_equal(flowlet_path(&flowlet, 2, now_us += 2001, 2000), 2);
	for (began_us = now_us; flowlet_path(&flowlet, 3, now_us += 100, 2000) != 3;)
		;
	assert_near(now_us - began_us, FLOWLET_MAX_WAIT_US + 2000, 100);
}

RUN(T(buckets_follow_the_weights_and_move_no_more_than_they_must),
    T(large_flows_are_levelled_within_their_gateway),
    T(a_flowlet_moves_after_a_pause_or_a_bounded_wait))
