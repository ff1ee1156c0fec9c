/* The bond's scheduler, against the same flow on its best path alone. */
#include "tests/unit/path/bond_model.h"

#define WARM_UP_S 4
#define MEASURED_S 8

#define PATHS(...)                                \
	(const struct model_path[]){__VA_ARGS__}, \
		ARRAY_SIZE(((const struct model_path[]){__VA_ARGS__}))

static double settled_mbps(const struct model_path *paths, unsigned int count, bool plain,
			   double steady_mbps)
{
	struct model *model = model_create(paths, count, 1);
	double mbps;

	model->plain = plain;
	model->steady_mbps = steady_mbps;
	model_run(model, WARM_UP_S);
	mbps = model_run(model, MEASURED_S);
	model_free(model);
	return mbps;
}

static double bonded_mbps(const struct model_path *paths, unsigned int count)
{
	return settled_mbps(paths, count, false, 0);
}

static double best_alone_mbps(const struct model_path *paths, unsigned int count)
{
	double best = 0;

	for (unsigned int i = 0; i < count; i++)
		best = MAX(best, settled_mbps(&paths[i], 1, true, 0));
	return best;
}

static double gain(const struct model_path *paths, unsigned int count)
{
	return bonded_mbps(paths, count) / best_alone_mbps(paths, count);
}

TEST(one_flow_adds_up_paths_of_unequal_delay)
{
	assert_near(bonded_mbps(PATHS({40, 20}, {20, 2}, {10, 10})), 70, 3);
	assert_near(bonded_mbps(PATHS({40, 2}, {20, 20}, {10, 10})), 70, 3);
	assert_near(bonded_mbps(PATHS({10, 10}, {40, 20}, {20, 2})), 70, 3);
	assert_near(bonded_mbps(PATHS({4, 15}, {2, 25})), 6, 0.8);
}

TEST(a_steady_flow_loses_nothing_and_a_flood_fills_every_path)
{
	assert_near(settled_mbps(PATHS({40, 2}, {20, 20}, {10, 10}), false, 66), 66, 0.1);
	assert_near(settled_mbps(PATHS({40, 2}, {20, 20}, {10, 10}), false, 200), 70, 1);
}

TEST(wrong_rates_are_corrected)
{
	assert_near(bonded_mbps(PATHS({40, 5, .claims_mbps = 400}, {20, 10, .claims_mbps = 2})), 60,
		    4);
}

TEST(restless_paths_add_up)
{
	assert_true(gain(PATHS({40, 2, .jitter_ms = 2, .wander = 0.7},
			       {20, 5, .jitter_ms = 5, .wander = 0.7},
			       {10, 10, .jitter_ms = 6, .wander = 0.7})) > 1.5);
}

TEST(a_bad_path_does_no_harm)
{
	assert_true(gain(PATHS({40, 5}, {20, 5, .loss = 0.02})) > 0.95);
	assert_true(gain(PATHS({40, 15}, {20, 15, .loss = 0.001})) > 0.95);
	assert_true(gain(PATHS({40, 5, .loss = 0.02}, {20, 5})) > 0.95);
	assert_true(gain(PATHS({40, 5}, {20, 300})) > 0.95);
	assert_true(gain(PATHS({40, 5}, {20, 100})) > 0.95);
	assert_true(gain(PATHS({40, 5}, {20, 10, .dies_s = 5})) > 0.95);
}

TEST(any_set_of_paths_does_as_well_as_its_best)
{
	uint64_t random = 1;

	for (int trial = 0; trial < 12; trial++) {
		struct model_path paths[4];
		const unsigned int count = 2 + below(&random, 3);
		double ratio;

		for (unsigned int i = 0; i < count; i++)
			paths[i] = (struct model_path){
				.mbps = 3 + below(&random, 30),
				.delay_ms = 1 + below(&random,
						      i > 0 && below(&random, 4) == 0 ? 300 : 25),
				.loss = below(&random, 4) == 0 ? 0.03 * random_unit(&random) : 0,
				.jitter_ms = below(&random, 4),
			};
		ratio = gain(paths, count);
		if (ratio < 0.95)
			fail_msg("trial %d gets %.2f of its best path", trial, ratio);
	}
}

TEST(a_dead_path_stalls_the_flow_no_longer_than_a_link_takes_to_fail)
{
	struct model *model = model_create(PATHS({20, 5}, {20, 5, .dies_s = 2}), 1);

	model->steady_mbps = 30;
	assert_near(model_run(model, 2), 30, 1);
	model_run(model, 1);
	assert_in_range(model->longest_gap_us, 0, 100 * MSEC);
	assert_near(model_run(model, 2), 20, 0.5);
	model_free(model);
}

TEST(what_a_pausing_path_holds_back_is_sent_again_by_another)
{
	struct model *model =
		model_create(PATHS({20, 5}, {8, 10, .jitter_ms = 10, .pause_ms = 400}), 1);

	model->steady_mbps = 21;
	model_run(model, 5);
	model->longest_gap_us = 0;
	model->late = model->reorder.missed = 0;
	assert_near(model_run(model, 10), 21, 0.3);
	assert_true(model->late > 0);
	assert_int_equal(model->reorder.missed, 0);
	assert_in_range(model->longest_gap_us, 0, 150 * MSEC);
	model_free(model);
}

TEST(a_flow_that_fits_the_widest_path_takes_no_other)
{
	struct model *model = model_create(PATHS({40, 5}, {20, 2}), 1);
	uint32_t before;

	model->steady_mbps = 30;
	model_run(model, 1);
	before = model->bond.strands[1].path.sent.packets;
	assert_near(model_run(model, 3), 30, 0.1);
	assert_in_range(model->bond.strands[1].path.sent.packets - before, 0, 50);
	model_free(model);
}

TEST(a_path_that_grows_longer_is_not_taken_for_a_full_one)
{
	struct model_path paths[] = {{20, 10}, {20, 10}};
	struct model *model = model_create(paths, 2, 1);

	model->steady_mbps = 50;
	model_run(model, 2);
	paths[1].delay_ms = 30;
	model_run(model, 2);
	assert_near(model_run(model, 2), 40, 2);
	model_free(model);
}

TEST(a_bond_that_leaves_settles_on_its_home)
{
	struct model *model = model_create(PATHS({20, 2}, {20, 20}), 1);

	model->steady_mbps = 35;
	model_run(model, 2);
	assert_false(bond_is_settled(&model->bond));
	model->bond.leaving = true;
	while (!bond_is_settled(&model->bond) && model_seconds(model) < 3)
		model_run(model, 0.001);
	assert_true(bond_is_settled(&model->bond));
	assert_int_equal(model->reorder.held, 0);
	model_free(model);
}

TEST(a_receiver_that_restarts_is_followed)
{
	struct model *model = model_create(PATHS({20, 2}, {20, 10}), 1);
	struct reorder_packet *held;

	model->steady_mbps = 35;
	model_run(model, 2);
	while ((held = reorder_take(&model->reorder, model->now_us, true)) != NULL)
		free(held);
	model->reorder = (struct reorder){0};
	model_run(model, 2);
	assert_near(model_run(model, 2), 35, 0.5);
	model_free(model);
}

RUN(T(one_flow_adds_up_paths_of_unequal_delay),
    T(a_steady_flow_loses_nothing_and_a_flood_fills_every_path), T(wrong_rates_are_corrected),
    T(restless_paths_add_up), T(a_bad_path_does_no_harm),
    T(any_set_of_paths_does_as_well_as_its_best),
    T(a_dead_path_stalls_the_flow_no_longer_than_a_link_takes_to_fail),
    T(what_a_pausing_path_holds_back_is_sent_again_by_another),
    T(a_flow_that_fits_the_widest_path_takes_no_other),
    T(a_path_that_grows_longer_is_not_taken_for_a_full_one),
    T(a_bond_that_leaves_settles_on_its_home), T(a_receiver_that_restarts_is_followed))
