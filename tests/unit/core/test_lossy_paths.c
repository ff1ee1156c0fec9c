/* How many TCP flows a lossy path is left with. */
#include "controlplane/policy/lossy_paths.h"
#include "tests/unit/base/unit.h"

static struct policy_path paths[3], *pointers[] = {&paths[0], &paths[1], &paths[2]};
static const struct choice choice = {.paths = pointers, .count = 3};

/* Links of 100, 50 and 25 Mbit/s. The first looks idle, and so has been given everything. */
static void given(double loss, unsigned int flows)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(paths); i++)
		paths[i] = (struct policy_path){
			.route = {1, {{2, 1 + i, 1 + i}}},
			.records = {{.rate_bps = 100e6 / (1 << i), .delay_us = 5000, .users = 1}}};
	paths[0].records[0].flow_loss = (float)loss;
	paths[0].large_flows = flows;
	paths[0].share = 1;
}

static void assert_flows(double first, double second, double third)
{
	double flows = paths[0].large_flows;

	lossy_paths_limit(&choice);
	assert_near(paths[0].share * flows, first, 0.01);
	assert_near(paths[1].share * flows, second, 0.01);
	assert_near(paths[2].share * flows, third, 0.01);
}

TEST(a_lossy_path_gets_the_flows_that_would_be_slower_elsewhere)
{
	given(0.02, 7);
	assert_near(path_flow_limit_bps(&paths[0]), 8.5e6, 0.1e6);
	assert_flows(0, 5, 2);
	given(0.02, 24);
	assert_flows(17, 5, 2);
}

TEST(slight_loss_or_equal_loss_changes_nothing)
{
	given(1e-4, 4);
	assert_flows(4, 0, 0);
	given(0.02, 4);
	paths[1].records[0].flow_loss = paths[2].records[0].flow_loss = 0.02F;
	assert_flows(4, 0, 0);
}

TEST(flows_that_ignore_loss_are_not_moved_nor_sent_into_an_overload)
{
	given(0.02, 1);
	paths[0].rate_bps = 90e6;
	assert_flows(1, 0, 0);
	given(0.02, 4);
	paths[1].records[0].utilisation = 2;
	assert_flows(2, 0, 2);
}

RUN(T(a_lossy_path_gets_the_flows_that_would_be_slower_elsewhere),
    T(slight_loss_or_equal_loss_changes_nothing),
    T(flows_that_ignore_loss_are_not_moved_nor_sent_into_an_overload))
