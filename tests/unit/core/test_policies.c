#include "controlplane/policy/policy.h"
#include "tests/unit/base/unit.h"

static struct parameters parameters;
static struct policy_path paths[4], *pointers[4];
static struct choice choice;

/* Paths of two hops, by relays 2, 3 and so on, over idle links of 100 Mbit/s. */
static void given(unsigned int count)
{
	parameters = parameters_default();
	choice = (struct choice){&parameters, pointers, count, true};
	for (unsigned int i = 0; i < count; i++) {
		pointers[i] = &paths[i];
		paths[i] = (struct policy_path){.route = {2, {{2 + i, 1 + i, 1}, {9, 2, 1 + i}}}};
		for (int at = 0; at < ROUTE_MAX_HOPS; at++)
			paths[i].records[at] = (struct hop_record){
				.rate_bps = 100e6, .users = 1, .lifetime_s = INFINITY};
	}
}

static void assert_shares(const struct policy *policy, double first, double second, double third)
{
	const double expected[] = {first, second, third, 0};

	policy->split(&choice);
	for (unsigned int i = 0; i < choice.count; i++)
		assert_near(100 * paths[i].share, expected[i], 0.05);
}

static void costs(double first, double second, double third)
{
	paths[0].records[1].cost = (float)first;
	paths[1].records[1].cost = (float)second;
	paths[2].records[1].cost = (float)third;
}

static struct hop_record priced(const struct policy *policy, struct hop_view view,
				struct node_view node)
{
	struct hop_record record = view.record;

	view.node = &node;
	policy->price(&parameters, &view, &record);
	return record;
}

TEST(every_policy_handles_one_idle_path_and_wants_a_first_search)
{
	for (enum policy_id id = 0; id < POLICY_COUNT; id++) {
		char why[160] = "";

		given(1);
		paths[0].configured_weight = paths[0].found = 1;
		assert_shares(policies[id], 100, 0, 0);
		policies[id]->explain(&choice, &paths[0], why, sizeof(why));
		assert_true(why[0] != '\0' && strstr(why, "nan") == NULL);
		choice.count = 0;
		assert_int_equal(policies[id]->plan(&choice, &(struct search_history){0}).wanted,
				 id != POLICY_static);
	}
}

TEST(balanced_shares_full_links_of_its_own_by_their_rates_in_one_round)
{
	given(3);
	for (unsigned int i = 0; i < 3; i++) {
		paths[i].records[0].rate_bps = 20e6 / (1 + i);
		paths[i].records[0].utilisation = 0.9F + 0.1F * (float)i;
	}
	paths[2].share = 1;
	assert_shares(&policy_balanced, 54.55, 27.27, 18.18);
}

TEST(no_policy_gives_a_share_that_is_negative_or_not_a_number)
{
	uint64_t random = 5;

	for (int trial = 0; trial < 20000; trial++) {
		given(1 + below(&random, 4));
		for (unsigned int i = 0; i < choice.count; i++) {
			paths[i].share = trial % 3 ? 1.0 / choice.count : 0;
			paths[i].rate_bps = 1e7 * below(&random, 3);
			paths[i].large_flows = paths[i].found = below(&random, 3);
			for (int at = 0; at < 2; at++)
				paths[i].records[at] = (struct hop_record){
					.rate_bps = pow(10, below(&random, 12)),
					.utilisation = (float)below(&random, 5) / 2,
					.cost = below(&random, 9) == 0 ? INFINITY
								       : (float)below(&random, 3),
					.loss = (float)below(&random, 3) / 2,
					.flows = below(&random, 3),
					.lifetime_s = below(&random, 3) == 0
							      ? NAN
							      : (float)below(&random, 9)};
		}
		policies[trial % POLICY_COUNT]->split(&choice);
		for (unsigned int i = 0; i < choice.count; i++)
			if (!(paths[i].share >= 0 && isfinite(paths[i].share)))
				fail_msg("%s gives %g", policy_names[trial % POLICY_COUNT],
					 paths[i].share);
	}
}

TEST(shortest_changes_only_when_the_instant_and_smoothed_costs_agree)
{
	given(2);
	costs(100, 120, 0);
	assert_shares(&policy_shortest, 100, 0, 0);
	costs(160, 120, 0);
	assert_shares(&policy_shortest, 100, 0, 0);
	for (int round = 0; round < 3; round++)
		policy_shortest.split(&choice);
	assert_shares(&policy_shortest, 0, 100, 0);
	assert_near(priced(&policy_shortest, (struct hop_view){{.rate_bps = 12e6, .loss = 0.5F}},
			   (struct node_view){0})
			    .cost,
		    4000, 0.01);
}

static void load(unsigned int path, double share, double utilisation, unsigned int flows)
{
	paths[path].share = share;
	paths[path].rate_bps = utilisation * paths[path].records[1].rate_bps;
	paths[path].large_flows = flows;
	paths[path].records[1].utilisation = (float)utilisation;
	paths[path].records[1].flows = flows;
}

TEST(balanced_shifts_until_two_paths_cost_the_same)
{
	given(2);
	load(0, 0.6, 0.6, 0);
	load(1, 0.4, 0.4, 0);
	assert_shares(&policy_balanced, 50, 50, 0);
	/* Until new records come, it remembers what it has shifted. */
	assert_shares(&policy_balanced, 50, 50, 0);
	given(2);
	load(0, 1, 1, 0);
	PARAMETER(&parameters, balanced, max_step) = 0.1;
	assert_shares(&policy_balanced, 90, 10, 0);
}

TEST(balanced_leaves_room_for_a_links_other_users)
{
	given(2);
	load(0, 0.6, 0.6, 0);
	load(1, 0.4, 0.4, 0);
	paths[0].records[1].users = paths[1].records[1].users = 5;
	assert_shares(&policy_balanced, 58, 42, 0);
}

TEST(balanced_is_not_held_up_by_an_idle_thin_path)
{
	given(3);
	load(0, 0.7, 0.7, 0);
	load(1, 0.3, 0.3, 0);
	paths[2].records[1].rate_bps = 5e6;
	/* The thin link takes max_step of its rate, and the wide ones share the rest. */
	assert_shares(&policy_balanced, 49.25, 49.25, 1.5);
}

TEST(balanced_tells_great_overloads_apart)
{
	given(2);
	load(0, 30.2 / 60.2, 30.2, 0);
	load(1, 30 / 60.2, 30, 0);
	assert_shares(&policy_balanced, 50, 50, 0);
}

TEST(balanced_prices_a_request_with_its_volume)
{
	struct hop_view thin = {{.rate_bps = 5e6}}, wide = {{.rate_bps = 1e8, .utilisation = 0.5F}};
	const struct node_view node = {0};

	given(1);
	assert_true(priced(&policy_balanced, thin, node).cost <
		    priced(&policy_balanced, wide, node).cost);
	thin.volume_bps = wide.volume_bps = 4e6;
	assert_true(priced(&policy_balanced, thin, node).cost >
		    priced(&policy_balanced, wide, node).cost);
}

TEST(balanced_evens_out_flows_on_saturated_links_and_leaves_a_lone_flow)
{
	given(2);
	load(0, 0.8, 1.0, 16);
	load(1, 0.2, 1.05, 4);
	/* Half of the way, divided between two sources. */
	paths[0].records[1].users = paths[1].records[1].users = 2;
	assert_shares(&policy_balanced, 72.5, 27.5, 0);
	given(2);
	paths[1].records[1].rate_bps = 50e6;
	load(0, 0.67, 1.0, 1);
	load(1, 0.33, 0, 0);
	assert_shares(&policy_balanced, 67, 33, 0);
}

TEST(lbdsrm_splits_as_the_table_and_the_papers_examples_say)
{
	given(3);
	costs(18, 24, 15);
	assert_shares(&policy_lbdsrm, 9, 1, 90);
	costs(18, 24, 23);
	assert_shares(&policy_lbdsrm, 90, 5, 5);
	PARAMETER(&parameters, lbdsrm, band_middle) = 0.3;
	assert_shares(&policy_lbdsrm, 70, 15, 15);
	costs(18, 24, 15);
	assert_shares(&policy_lbdsrm, 27, 3, 70);
	costs(0, 0, 0);
	assert_shares(&policy_lbdsrm, 50, 25, 25);
	costs(1, 0, INFINITY);
	assert_shares(&policy_lbdsrm, 0, 100, 0);
	given(4);
	paths[3].records[1].cost = 1;
	assert_shares(&policy_lbdsrm, 50, 25, 25);
}

static double lbdsrm_weight(bool contended, struct node_view node)
{
	return priced(&policy_lbdsrm, (struct hop_view){.contended = contended}, node).cost;
}

TEST(lbdsrm_weighs_load_queues_trend_and_contention)
{
	given(1);
	assert_near(lbdsrm_weight(false, (struct node_view){.fill_trend = -1}), 0, 0);
	assert_near(
		lbdsrm_weight(false,
			      (struct node_view){.load = 0.29, .tx_fill = 0.61, .rx_fill = 0.81}),
		5, 0);
	assert_near(lbdsrm_weight(false, (struct node_view){.load = 0.55, .fill_trend = 0.06}), 6,
		    0);
	assert_near(lbdsrm_weight(false, (struct node_view){.load = 0.55, .fill_trend = -0.06}), 4,
		    0);
	assert_near(lbdsrm_weight(false, (struct node_view){.load = 0.85, .fill_trend = 0.05}), 10,
		    0);
	assert_near(lbdsrm_weight(true, (struct node_view){.load = 0.2}), 6, 0);
	assert_true(isinf(lbdsrm_weight(true, (struct node_view){.load = 0.6})));
	assert_false(policy_lbdsrm.notifies(&parameters, &(struct hop_record){.cost = 10},
					    &(struct hop_record){.cost = 12}));
	assert_true(policy_lbdsrm.notifies(&parameters, &(struct hop_record){.cost = 10},
					   &(struct hop_record){.cost = 7}));
}

TEST(wcett_lb_prices_queues_and_children_and_tells_only_of_crossings)
{
	struct hop_record calm = {.rate_bps = 8.192e6, .queue_packets = 2}, congested = calm;

	given(1);
	congested.queue_packets = 3;
	/* A packet takes 1 ms here, and 0.5 ms on the node's fastest link. */
	assert_near(priced(&policy_wcett_lb, (struct hop_view){calm, .children = 3},
			   (struct node_view){.fastest_bps = 16.384e6})
			    .cost,
		    4500, 0.01);
	assert_true(policy_wcett_lb.notifies(&parameters, &calm, &congested));
	assert_true(policy_wcett_lb.notifies(&parameters, &congested, &calm));
	assert_false(policy_wcett_lb.notifies(
		&parameters, &congested,
		&(struct hop_record){.rate_bps = 8.192e6, .queue_packets = 90}));
}

TEST(wcett_lb_prefers_diverse_channels_and_moves_only_for_delta)
{
	given(2);
	for (int i = 0; i < 4; i++)
		paths[i / 2].records[i % 2] = (struct hop_record){
			.rate_bps = 8.192e6, .cost = 1000, .channel = i == 3 ? 6 : 1};
	assert_shares(&policy_wcett_lb, 0, 100, 0);
	assert_near(paths[0].memory, 2000, 0.01);
	assert_near(paths[1].memory, 1500, 0.01);
	paths[1].rate_bps = 1e6;
	costs(1000, 2499, 0);
	assert_shares(&policy_wcett_lb, 0, 100, 0);
	costs(1000, 2501, 0);
	assert_shares(&policy_wcett_lb, 100, 0, 0);
}

static double lifetime_s(unsigned int count, const double *metres, const double *seconds)
{
	struct signal_sample samples[SIGNAL_SAMPLES];

	for (unsigned int i = 0; i < count; i++)
		samples[i] = (struct signal_sample){llround(seconds[i] * SEC),
						    -85 + 20 * log10(250 / metres[i])};
	return priced(&policy_lble, (struct hop_view){.signal_count = count, .signals = samples},
		      (struct node_view){0})
		.lifetime_s;
}

TEST(lble_has_the_published_lifetime_and_none_while_the_speed_changes)
{
	const double even[] = {0, 0.5, 1, 1.5};

	given(1);
	assert_near(
		lifetime_s(3, (double[]){111.80340, 112.94357, 114.61239}, (double[]){0, 0.5, 1.2}),
		34.6, 0.05);
	assert_near(lifetime_s(4, (double[]){100, 102.5, 105, 107.5}, even), (250 - 107.5) / 5,
		    0.01);
	assert_true(isinf(lifetime_s(3, (double[]){100, 100, 100}, even)));
	assert_true(isnan(lifetime_s(4, (double[]){100, 102.5, 105, 115}, even)));
	assert_near(lifetime_s(3, (double[]){250, 255, 260}, even), 0, 0);
}

TEST(lble_splits_the_best_two_disjoint_paths_by_inverse_load)
{
	given(3);
	costs(10, 30, 40);
	assert_shares(&policy_lble, 75, 25, 0);
	paths[1].route.hops[0].node = paths[0].route.hops[0].node;
	assert_shares(&policy_lble, 80, 0, 20);
	given(3);
	costs(10, 30, 40);
	paths[0].records[0].lifetime_s = 10;
	assert_shares(&policy_lble, 0, 100 * 4 / 7.0, 100 * 3 / 7.0);
	given(2);
	assert_shares(&policy_lble, 50, 50, 0);
	costs(0, 5, 0);
	assert_shares(&policy_lble, 100, 0, 0);
}

TEST(interference_aware_filters_at_first_and_keeps_its_path)
{
	given(2);
	assert_false(
		policy_interference_aware.relays(&(struct node_view){.active_neighbor = true}));
	costs(9, 5, 0);
	assert_shares(&policy_interference_aware, 0, 100, 0);
	costs(1, 5, 0);
	assert_shares(&policy_interference_aware, 0, 100, 0);
	choice.count = 0;
	assert_true(policy_interference_aware.plan(&choice, &(struct search_history){0}).filtered);
	assert_false(
		policy_interference_aware.plan(&choice, &(struct search_history){.fruitless = 1})
			.filtered);
}

TEST(bmsr_multiplies_weights_and_shares_by_iterations)
{
	given(2);
	assert_near(
		priced(&policy_bmsr,
		       (struct hop_view){paths[0].records[0],
					 .log_weight = 10 * policy_bmsr.reinforce(&parameters, 1)},
		       (struct node_view){0})
			.cost,
		pow(1.05, 10), 1e-5);
	paths[0].found = 120;
	paths[1].found = 40;
	assert_shares(&policy_bmsr, 75, 25, 0);
	assert_true(policy_bmsr.plan(&choice, &(struct search_history){.searches = 159}).wanted);
	assert_false(policy_bmsr.plan(&choice, &(struct search_history){.searches = 160}).wanted);
}

/* Paths of five hops that share only their last node, on one channel of 1 Mbit/s. */
static void given_one_channel(unsigned int count)
{
	given(count);
	choice.one_channel = true;
	for (unsigned int i = 0; i < count; i++) {
		paths[i].route.count = 5;
		for (unsigned int at = 0; at < 5; at++) {
			paths[i].route.hops[at] =
				(struct hop){at < 4 ? 10 * (i + 1) + at : 9, 1, 1};
			paths[i].records[at].rate_bps = 1e6;
			paths[i].records[at].channel = 1;
		}
	}
}

TEST(on_one_channel_balanced_avoids_others_load_but_not_its_own)
{
	given_one_channel(3);
	assert_shares(&policy_balanced, 100, 0, 0);
	paths[0].records[2].utilisation = paths[0].own_utilisation[2] = 0.5F;
	assert_shares(&policy_balanced, 100, 0, 0);
	paths[0].own_utilisation[2] = 0;
	assert_shares(&policy_balanced, 0, 100, 0);
	assert_false(choice.per_packet);
}

TEST(on_one_channel_balanced_leaves_a_fading_link_before_it_breaks)
{
	struct signal_sample signals[] = {{0, -78}, {SEC, -79}, {2 * SEC, -81}};
	struct hop_view view = {.record.rate_bps = 1e6, .signal_count = 3, .signals = signals};
	const struct node_view node = {.only_channel = 1};
	const struct search_history history = {.searches = 1, .seconds_since = 2};

	given_one_channel(2);
	assert_near(priced(&policy_balanced, view, node).lifetime_s, 2, 1e-6);
	signals[0].dbm = -79;
	assert_true(isinf(priced(&policy_balanced, view, node).lifetime_s));

	assert_shares(&policy_balanced, 100, 0, 0);
	paths[0].records[3].lifetime_s = 1;
	assert_shares(&policy_balanced, 0, 100, 0);
	assert_false(policy_balanced.plan(&choice, &history).wanted);
	paths[1].records[1].lifetime_s = 1.5F;
	assert_true(policy_balanced.plan(&choice, &history).urgent);
}

TEST(on_one_channel_balanced_spreads_only_what_a_long_path_cannot_carry)
{
	given_one_channel(3);
	paths[2].records[1].utilisation = paths[2].records[2].utilisation = 1;
	paths[0].rate_bps = 250e3;
	policy_balanced.split(&choice);
	assert_true(choice.per_packet && paths[0].share == paths[1].share && paths[2].share == 0);
	paths[0].rate_bps = 100e3;
	assert_shares(&policy_balanced, 100, 0, 0);
	assert_false(choice.per_packet);
	paths[0].rate_bps = 250e3;
	paths[0].route.count = 3;
	assert_shares(&policy_balanced, 100, 0, 0);
}

RUN(T(balanced_shares_full_links_of_its_own_by_their_rates_in_one_round),
    T(on_one_channel_balanced_avoids_others_load_but_not_its_own),
    T(on_one_channel_balanced_leaves_a_fading_link_before_it_breaks),
    T(on_one_channel_balanced_spreads_only_what_a_long_path_cannot_carry),
    T(every_policy_handles_one_idle_path_and_wants_a_first_search),
    T(no_policy_gives_a_share_that_is_negative_or_not_a_number),
    T(shortest_changes_only_when_the_instant_and_smoothed_costs_agree),
    T(balanced_shifts_until_two_paths_cost_the_same),
    T(balanced_leaves_room_for_a_links_other_users),
    T(balanced_is_not_held_up_by_an_idle_thin_path), T(balanced_tells_great_overloads_apart),
    T(balanced_prices_a_request_with_its_volume),
    T(balanced_evens_out_flows_on_saturated_links_and_leaves_a_lone_flow),
    T(lbdsrm_splits_as_the_table_and_the_papers_examples_say),
    T(lbdsrm_weighs_load_queues_trend_and_contention),
    T(wcett_lb_prices_queues_and_children_and_tells_only_of_crossings),
    T(wcett_lb_prefers_diverse_channels_and_moves_only_for_delta),
    T(lble_has_the_published_lifetime_and_none_while_the_speed_changes),
    T(lble_splits_the_best_two_disjoint_paths_by_inverse_load),
    T(interference_aware_filters_at_first_and_keeps_its_path),
    T(bmsr_multiplies_weights_and_shares_by_iterations))
