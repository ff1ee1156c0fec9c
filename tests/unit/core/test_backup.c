/* Backup links and gateways, in virtual time. */
#include "controlplane/core/announce/offer.h"
#include "tests/unit/base/unit.h"
#include "tools/sim/survey.h"
#include "tools/sim/traffic.h"

#define NODES_MAX 128
#define DAY_S 86400

/* What is left of 10 MB a day when a tunnel has sent its keepalives. */
#define DAY_BYTES 8e6

enum {
	SITE,
	SPOKE,
	HUB,
	SERVER,
	OTHERS
};

static struct topology_node nodes[NODES_MAX];
static struct topology_link links[NODES_MAX];
static struct demand demands[NODES_MAX];
static struct topology topology;
static struct rule_config rule;
static struct policy_config policy = {.rules = &rule};
static struct network *network;

static unsigned int join(unsigned int a, unsigned int b, bool backup)
{
	links[topology.link_count] = (struct topology_link){
		{a, b}, {20e6, 20e6}, backup ? 30 * MSEC : MSEC, .backup = backup};
	topology.node_count = MAX(topology.node_count, MAX(a, b) + 1);
	return topology.link_count++;
}

static void begin(enum policy_id policy_id)
{
	memset(nodes, 0, sizeof(nodes));
	topology = (struct topology){.nodes = nodes, .links = links, .demands = demands};
	rule.policy = policy_id;
	policy.parameters = parameters_default();
	PARAMETER(&policy.parameters, bmsr, iterations) = 8;
}

static void want(unsigned int source, int target, double rate_bps)
{
	demands[topology.demand_count++] = (struct demand){source, target, rate_bps};
}

/* Returns what the last step did not deliver. */
static double run(int64_t duration_us)
{
	double undelivered_bps = 0;

	for (int64_t end_us = network->now_us + duration_us; network->now_us < end_us;) {
		network_run(network, network->now_us + 50 * MSEC);
		undelivered_bps = traffic_pour(network, NULL).undelivered_bps;
	}
	return undelivered_bps;
}

static void start(uint64_t seed)
{
	network = network_create(&topology, &policy, seed);
	for (unsigned int i = 0; i < topology.node_count; i++) {
		node_announce(&network->nodes[i], (int)i);
		if (nodes[i].gateway)
			node_announce(&network->nodes[i], DEMAND_TO_GATEWAY);
		node_start(&network->nodes[i]);
	}
}

static void cut(unsigned int link, bool is_cut)
{
	network->links[link]->cut = network->links[link]->peer->cut = is_cut;
}

static double load_bps(unsigned int link)
{
	return network->links[link]->offered_bps + network->links[link]->peer->offered_bps;
}

static double metered_bytes(unsigned int link)
{
	return (double)(network->links[link]->metered_bytes +
			network->links[link]->peer->metered_bytes);
}

static void assert_unused_for(unsigned int link, int64_t duration_us)
{
	for (int64_t end_us = network->now_us + duration_us; network->now_us < end_us;) {
		run(1);
		if (load_bps(link) > 0)
			fail_msg("%s: link %u is used at %g s", policy_names[rule.policy], link,
				 (double)network->now_us / SEC);
	}
}

static void assert_all_is_delivered_within(int64_t limit_us)
{
	const int64_t began_us = network->now_us;

	while (run(1) > 0)
		if (network->now_us - began_us >= limit_us)
			fail_msg("%s: traffic is still lost at %g s", policy_names[rule.policy],
				 (double)network->now_us / SEC);
}

TEST(a_link_takes_over_and_is_left_under_every_policy)
{
	for (enum policy_id id = 0; id < POLICY_COUNT; id++) {
		unsigned int primary, backup;

		if (id == POLICY_static)
			continue;
		begin(id);
		join(SITE, SPOKE, false);
		primary = join(SPOKE, HUB, false);
		backup = join(SPOKE, HUB, true);
		join(HUB, SERVER, false);
		want(SITE, SERVER, 60e6);
		want(SERVER, SITE, 1e6);
		start(id);
		assert_unused_for(backup, 20 * SEC);
		demands[0].rate_bps = 1e6;
		for (int round = 0; round < 2; round++) {
			assert_unused_for(backup, 15 * SEC);
			cut(primary, true);
			assert_all_is_delivered_within(SEC);
			assert_near(run(5 * SEC), 0, 0);
			cut(primary, false);
			run(400 * MSEC);
			assert_near(load_bps(primary), 0, 0);
			assert_near(run(3 * SEC), 0, 0);
		}
		assert_unused_for(backup, 5 * SEC);
		network_destroy(network);
	}
}

TEST(a_path_that_was_never_known_is_preferred_too)
{
	unsigned int primary, backup;

	begin(POLICY_shortest);
	backup = join(SITE, HUB, true);
	join(SITE, SPOKE, false);
	primary = join(SPOKE, SERVER, false);
	join(SERVER, HUB, false);
	links[primary].down = true;
	want(SITE, HUB, 1e6);
	start(1);
	assert_near(run(60 * SEC), 0, 0);
	cut(primary, false);
	assert_near(run(11 * SEC), 0, 0);
	assert_unused_for(backup, 5 * SEC);
	network_destroy(network);
}

/* Nodes behind the hub, which talk to ever new ones and to one that has died. */
static void crowd(unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		join(i < 4 ? HUB : OTHERS + i / 4 - 1, OTHERS + i, false);
}

static double busy_day_bytes(unsigned int link, int64_t duration_us)
{
	const unsigned int others = topology.node_count - OTHERS, first = topology.demand_count;
	const double before = metered_bytes(link);
	uint64_t random = 1;

	node_power_off(&network->nodes[topology.node_count - 1]);
	for (int64_t end_us = network->now_us + duration_us; network->now_us < end_us;) {
		topology.demand_count = first;
		want(OTHERS, (int)topology.node_count - 1, 1e4);
		want(OTHERS + below(&random, others - 1), (int)(OTHERS + below(&random, others)),
		     1e4);
		run(5 * SEC);
	}
	topology.demand_count = first;
	return (metered_bytes(link) - before) * DAY_S * SEC / (double)duration_us;
}

TEST(standing_by_costs_little_in_a_busy_mesh_and_loses_no_prefix)
{
	for (int has_primary = 0; has_primary < 2; has_primary++) {
		unsigned int primary, backup;
		double bytes;

		begin(POLICY_balanced);
		join(SITE, SPOKE, false);
		primary = join(SPOKE, HUB, false);
		backup = join(SPOKE, HUB, true);
		join(HUB, SERVER, false);
		crowd(20);
		links[primary].down = !has_primary;
		start(1);
		run(30 * SEC);
		bytes = busy_day_bytes(backup, 1200 * SEC);
		assert_in_range(bytes, 1, DAY_BYTES);
		for (unsigned int i = 0; i + 1 < topology.node_count; i++) {
			const struct prefix prefix = network_prefix((int)i);

			assert_non_null(table_find(&network->nodes[SITE].prefixes, &prefix));
		}
		want(SITE, SERVER, 1e6);
		want(OTHERS, SITE, 1e6);
		run(has_primary ? 5 * SEC : 0);
		cut(primary, true);
		assert_all_is_delivered_within(SEC);
		network_destroy(network);
	}
}

TEST(a_large_table_crosses_seldom_never_lapses_and_still_dies_with_its_node)
{
	static struct prefix prefixes[3000];
	unsigned int backup;
	double before;

	begin(POLICY_balanced);
	join(SITE, SPOKE, false);
	backup = join(SPOKE, HUB, true);
	join(SITE, HUB, true);
	join(HUB, SERVER, false);
	start(1);
	run(100 * SEC);
	for (unsigned int i = 0; i < ARRAY_SIZE(prefixes); i++)
		prefixes[i] = prefix_make(4, (uint8_t[]){198, 19, i >> 8, i}, 32);
	core_announce(network->nodes[SERVER].core, network->now_us, prefixes, ARRAY_SIZE(prefixes));
	node_wake(&network->nodes[SERVER]);
	network_run(network, 1000 * SEC);
	before = metered_bytes(backup);
	while (network->now_us < 6000 * SEC) {
		network_run(network, network->now_us + 10 * SEC);
		assert_int_equal(network->nodes[SITE].prefixes.count, ARRAY_SIZE(prefixes) + 3);
	}
	assert_in_range((metered_bytes(backup) - before) * DAY_S / 5000, 1, DAY_BYTES / 2);
	node_power_off(&network->nodes[SERVER]);
	network_run(network, network->now_us + 12000 * SEC);
	for (unsigned int node = SITE; node <= HUB; node++)
		assert_int_equal(network->nodes[node].prefixes.count, 3);
	network_destroy(network);
}

TEST(searches_for_many_dead_nodes_do_not_delay_a_takeover)
{
	unsigned int primary;

	begin(POLICY_balanced);
	join(SITE, SPOKE, false);
	primary = join(SPOKE, HUB, false);
	join(SPOKE, HUB, true);
	join(HUB, SERVER, false);
	crowd(24);
	start(1);
	run(20 * SEC);
	for (unsigned int i = OTHERS; i < topology.node_count; i++) {
		node_power_off(&network->nodes[i]);
		want(SITE, (int)i, 1e4);
		run(2 * SEC);
	}
	want(SITE, SERVER, 1e6);
	run(200 * SEC);
	cut(primary, true);
	assert_near(run(SEC), 24 * 1e4, 1);
	network_destroy(network);
}

TEST(a_gateway_whose_check_fails_does_not_probe_its_stand_in_across_a_backup)
{
	const struct offer failed = {.prefix = network_prefix(DEMAND_TO_GATEWAY),
				     .last_resort = true,
				     .health = HEALTH_FAILED};
	unsigned int backup;

	begin(POLICY_balanced);
	backup = join(SITE, SPOKE, true);
	nodes[SPOKE].gateway = true;
	start(1);
	run(20 * SEC);
	core_offer(network->nodes[SITE].core, network->now_us, &failed, 1);
	node_wake(&network->nodes[SITE]);
	run(300 * SEC);
	assert_in_range(metered_bytes(backup), 1, 30e3);
	want(SITE, DEMAND_TO_GATEWAY, 1e6);
	assert_all_is_delivered_within(SEC);
	network_destroy(network);
}

TEST(surveys_cross_only_with_traffic_and_do_not_keep_a_link_awake)
{
	unsigned int backup;
	uint64_t before = 0;

	begin(POLICY_balanced);
	backup = join(SITE, SPOKE, true);
	want(SITE, SPOKE, 1e6);
	start(1);
	for (int survey = 0; survey < 30; survey++) {
		run(2 * SEC);
		node_survey(&network->nodes[SITE]);
		if (survey == 5)
			demands[0].rate_bps = 0;
		if (survey == 15)
			before = network->links[backup]->survey_bytes;
	}
	assert_true(before > 0);
	assert_int_equal(network->links[backup]->survey_bytes, before);
	network_destroy(network);
}

TEST(a_link_that_died_while_it_stood_by_is_found_out_and_found_again)
{
	unsigned int backup;
	double before;

	begin(POLICY_balanced);
	backup = join(SITE, SPOKE, true);
	start(1);
	run(100 * SEC);
	cut(backup, true);
	before = metered_bytes(backup);
	run(70 * SEC);
	assert_int_equal(link_monitor_state(&network->links[backup]->link), LINK_DOWN);
	run(330 * SEC);
	assert_in_range((metered_bytes(backup) - before) * DAY_S / 400, 1, DAY_BYTES);
	cut(backup, false);
	run(17 * SEC);
	want(SITE, SPOKE, 1e6);
	assert_all_is_delivered_within(SEC);
	network_destroy(network);
}

TEST(a_gateway_takes_over_and_is_left)
{
	enum {
		PRIMARY = HUB,
		BACKUP = SERVER
	};

	/* The backup is set on its announcement, on the link to it, or on both. */
	for (int kind = 1; kind <= 3; kind++) {
		unsigned int to_backup;
		double before;

		begin(POLICY_balanced);
		join(SITE, SPOKE, false);
		join(SPOKE, PRIMARY, false);
		to_backup = join(SPOKE, BACKUP, kind & 2);
		nodes[PRIMARY].gateway = nodes[BACKUP].gateway = true;
		nodes[BACKUP].backup = kind & 1;
		want(SITE, DEMAND_TO_GATEWAY, 60e6);
		start(kind);
		run(3 * SEC);
		assert_unused_for(to_backup, 100 * SEC);
		before = metered_bytes(to_backup);
		assert_unused_for(to_backup, 300 * SEC);
		if (kind & 2)
			assert_in_range((metered_bytes(to_backup) - before) * DAY_S / 300, 1,
					DAY_BYTES);
		demands[0].rate_bps = 1e6;
		node_power_off(&network->nodes[PRIMARY]);
		assert_all_is_delivered_within(SEC);
		assert_near(run(20 * SEC), 0, 0);
		node_start(&network->nodes[PRIMARY]);
		assert_near(run(5 * SEC), 0, 0);
		assert_unused_for(to_backup, 10 * SEC);
		network_destroy(network);
	}
}

RUN(T(a_link_takes_over_and_is_left_under_every_policy),
    T(a_path_that_was_never_known_is_preferred_too),
    T(standing_by_costs_little_in_a_busy_mesh_and_loses_no_prefix),
    T(a_large_table_crosses_seldom_never_lapses_and_still_dies_with_its_node),
    T(searches_for_many_dead_nodes_do_not_delay_a_takeover),
    T(a_gateway_whose_check_fails_does_not_probe_its_stand_in_across_a_backup),
    T(surveys_cross_only_with_traffic_and_do_not_keep_a_link_awake),
    T(a_link_that_died_while_it_stood_by_is_found_out_and_found_again),
    T(a_gateway_takes_over_and_is_left))
