/* Which paths are offered to a bonded flow, and to copies. */
#include "controlplane/core/source/strands.h"
#include "tests/unit/base/unit.h"

static struct policy_path paths[4];
static struct strand_offer offers[ARRAY_SIZE(paths)];

/* The nodes are the digits of `nodes`. The first link has `first_mbps`, and the others 100. */
static struct policy_path path_by(const char *nodes, double first_mbps)
{
	struct policy_path path = {0};

	for (unsigned int at = 0; nodes[at] != '\0'; at++) {
		path.route.hops[path.route.count++] = (struct hop){nodes[at] - '0', 1, 1};
		path.records[at] = (struct hop_record){
			.rate_bps = 1e6 * (at == 0 ? first_mbps : 100), .delay_us = 5000};
	}
	return path;
}

/* The ranks, as the digits of one number. */
static unsigned int ranks(void (*offer)(const struct choice *, struct strand_offer *),
			  unsigned int count)
{
	struct policy_path *pointers[] = {&paths[0], &paths[1], &paths[2], &paths[3]};
	unsigned int digits = 0;

	offer(&(struct choice){.paths = pointers, .count = count}, offers);
	for (unsigned int i = 0; i < count; i++)
		digits = 10 * digits + offers[i].rank;
	return digits;
}

TEST(a_path_is_offered_for_what_it_adds)
{
	paths[0] = path_by("25", 60);
	paths[1] = path_by("265", 60);
	paths[2] = path_by("325", 50);
	paths[3] = path_by("45", 1);
	assert_int_equal(ranks(strands_for_rate, 4), 1020);
	assert_near(offers[0].rate_bps, 60e6, 1);
	assert_near(offers[2].rate_bps, 40e6, 1);
}

TEST(two_links_to_one_neighbour_add_up_unless_they_share_a_channel)
{
	paths[0] = path_by("5", 20);
	paths[1] = path_by("5", 10);
	paths[1].route.hops[0].tx_port = 2;
	assert_int_equal(ranks(strands_for_rate, 2), 12);
	paths[0].records[0].channel = paths[1].records[0].channel = 36;
	assert_int_equal(ranks(strands_for_rate, 2), 10);
}

TEST(links_on_one_port_add_up_only_while_something_else_holds_them_back)
{
	paths[0] = path_by("5", 30);
	paths[1] = path_by("35", 30);
	assert_int_equal(ranks(strands_for_rate, 2), 10);
	paths[0] = path_by("5", 12);
	assert_int_equal(ranks(strands_for_rate, 2), 21);
}

TEST(a_lossy_path_ranks_by_what_a_flow_would_get)
{
	paths[0] = path_by("25", 100);
	paths[0].records[0].flow_loss = 0.02F;
	paths[1] = path_by("35", 50);
	assert_int_equal(ranks(strands_for_rate, 2), 21);
}

TEST(each_gateway_has_ranks_of_its_own)
{
	paths[0] = path_by("25", 10);
	paths[1] = path_by("36", 20);
	paths[2] = path_by("45", 30);
	assert_int_equal(ranks(strands_for_rate, 3), 211);
}

TEST(copies_take_the_favourite_and_then_the_most_disjoint)
{
	paths[0] = path_by("265", 50);
	paths[1] = path_by("25", 50);
	paths[1].share = 1;
	paths[2] = path_by("3275", 50);
	paths[3] = path_by("48915", 50);
	assert_int_equal(ranks(strands_for_copies, 4), 4132);
}

RUN(T(a_path_is_offered_for_what_it_adds),
    T(two_links_to_one_neighbour_add_up_unless_they_share_a_channel),
    T(links_on_one_port_add_up_only_while_something_else_holds_them_back),
    T(a_lossy_path_ranks_by_what_a_flow_would_get), T(each_gateway_has_ranks_of_its_own),
    T(copies_take_the_favourite_and_then_the_most_disjoint))
