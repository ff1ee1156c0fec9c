/* How sources find paths without a flood for each, and among many gateways. */
#include "controlplane/core/announce/groups.h"
#include "controlplane/core/assembly.h"
#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/source/paths.h"
#include "tests/unit/base/unit.h"
#include "tools/sim/traffic.h"

#define NODES_MAX 64

static struct topology_node nodes[NODES_MAX];
static struct topology_link links[NODES_MAX];
static struct demand demands[NODES_MAX];
static struct topology topology = {.nodes = nodes, .links = links, .demands = demands};
static struct rule_config rule = {.policy = POLICY_balanced};
static struct policy_config policy = {.rules = &rule};

/* Every node announces its own address, and those from `first_gateway` on a default route. */
static struct network *ring_at(double rate_bps, unsigned int count, unsigned int first_gateway)
{
	struct network *network;

	policy.parameters = parameters_default();
	topology.node_count = topology.link_count = count;
	topology.demand_count = 0;
	for (unsigned int i = 0; i < count; i++)
		links[i] = (struct topology_link){{i, (i + 1) % count}, {rate_bps, rate_bps}, MSEC};
	network = network_create(&topology, &policy, 1);
	for (unsigned int i = 0; i < count; i++) {
		node_announce(&network->nodes[i], (int)i);
		if (i >= first_gateway)
			node_announce(&network->nodes[i], DEMAND_TO_GATEWAY);
		node_start(&network->nodes[i]);
	}
	network_run(network, 3 * SEC);
	return network;
}

static struct network *ring(unsigned int count, unsigned int first_gateway)
{
	return ring_at(1e8, count, first_gateway);
}

static void want(unsigned int source, int target)
{
	demands[topology.demand_count++] = (struct demand){source, target, 1e4};
}

/* Returns how many demands have no path at the end. */
static unsigned int run(struct network *network, int64_t duration_us)
{
	for (int64_t end_us = network->now_us + duration_us; network->now_us < end_us;) {
		traffic_pour(network, NULL);
		network_run(network, network->now_us + 10 * MSEC);
	}
	return traffic_pour(network, NULL).pathless;
}

static const struct path_set *only_set(const struct sim_node *node)
{
	assert_int_equal(core_sets(node->core)->count, 1);
	return core_sets(node->core)->records[0];
}

TEST(an_answer_takes_the_way_back_and_floods_only_for_a_standby)
{
	struct network *network = ring(7, 7);
	const struct path_set *set;

	want(0, 3);
	assert_int_equal(run(network, 20 * SEC), 0);
	want(3, 0);
	assert_int_equal(run(network, 200 * MSEC), 0);
	set = only_set(&network->nodes[3]);
	assert_int_equal(set->history.searches, 1);
	assert_true(set->search.avoid_known);
	assert_int_equal(set->count, 2);
	network_destroy(network);
}

/* Nodes 1 and 3 each lie between 0 and 2, and `late` is the link from 3 to 2. */
TEST(a_neighbor_that_gains_a_second_link_is_searched_through)
{
	const struct path_set *set;
	struct network *network;
	struct sim_port *late;

	rule.policy = POLICY_lbdsrm; /* which searches only for a reason */
	network = ring(4, 4);
	late = network->links[2];
	late->cut = late->peer->cut = true;
	for (unsigned int i = 2; i <= 3; i++) {
		node_power_off(&network->nodes[i]);
		node_start(&network->nodes[i]);
	}
	run(network, 5 * SEC);
	want(0, 2);
	assert_int_equal(run(network, 5 * SEC), 0);
	set = only_set(&network->nodes[0]);
	assert_int_equal(set->count, 1);
	late->cut = late->peer->cut = false;
	run(network, 10 * SEC);
	rule.policy = POLICY_balanced;
	assert_int_equal(set->count, 2);
	network_destroy(network);
}

TEST(a_way_back_that_has_broken_gives_place_to_a_flood)
{
	struct network *network = ring(7, 7);

	network->links[5]->cut = network->links[5]->peer->cut = true;
	want(0, 3);
	assert_int_equal(run(network, SEC), 0);
	topology.demand_count = 0;
	network->links[5]->cut = network->links[5]->peer->cut = false;
	run(network, SEC);
	node_power_off(&network->nodes[1]);
	want(3, 0);
	assert_int_equal(run(network, 2 * SEC), 0);
	assert_int_equal(only_set(&network->nodes[3])->count, 1);
	assert_false(route_visits(&only_set(&network->nodes[3])->paths[0]->known.route, 2));
	network_destroy(network);
}

TEST(sets_that_wait_together_share_floods)
{
	struct network *network = ring(49, 49);
	const struct path_set *set;
	unsigned int standby_searches = 0;

	for (int target = 1; target < 49; target++)
		want(0, target);
	assert_int_equal(run(network, 200 * MSEC), 0);
	TABLE_FOREACH(set, core_sets(network->nodes[0].core))
		standby_searches += set->history.searches - 1;
	assert_int_equal(core_env(network->nodes[0].core)->counters.searches - standby_searches, 3);
	network_destroy(network);
}

/* On the link into node 5, when that many nodes before it each send to five from there on. */
static double most_probes_a_second(unsigned int sources)
{
	struct network *network = ring_at(1e12, 20, 20);
	const struct path_set *set;
	double sum = 0;

	for (unsigned int source = 5 - sources; source < 5; source++)
		for (int target = 5; target < 10; target++)
			want(source, target);
	assert_int_equal(run(network, 4 * SEC), 0);
	for (unsigned int source = 0; source < 5; source++)
		TABLE_FOREACH(set, core_sets(network->nodes[source].core))
			for (unsigned int i = 0; i < set->count; i++)
				if (set->paths[i]->known.route.hops[0].node ==
				    network->nodes[source + 1].id)
					sum += (double)SEC /
					       (double)set->paths[i]->affordable_gap_us;
	network_destroy(network);
	return sum;
}

TEST(however_fast_its_link_a_neighbor_gets_no_more_probes_than_it_accepts)
{
	assert_near(most_probes_a_second(1), CONTROL_FRAMES_A_SECOND / 2.0, 100);
	assert_near(most_probes_a_second(4), CONTROL_FRAMES_A_SECOND / 2.0, 100);
}

/* As when thousands of sets start together. Their route misses the neighbour, which counts them. */
TEST(a_rush_of_probes_arrives_whole_in_fewer_frames_than_the_neighbor_accepts)
{
	struct network *network = ring_at(1e12, 3, 3);
	struct sim_node *from = &network->nodes[0], *to = &network->nodes[1];
	const struct neighbor *link = core_find_neighbor(from->core, (struct hop){to->id});
	const uint64_t frames = link->port->counter;
	struct message probe = {MESSAGE_PROBE};

	probe.probe.query = (struct route_query){
		.origin = from->id, .parameters = policy.parameters, .route = {1, {{99, 1, 1}}}};
	for (int i = 0; i < 4 * CONTROL_FRAMES_A_SECOND; i++) {
		core_run(from->core, network->now_us);
		neighbor_send(from->core->neighbors, link, &probe);
		node_wake(from);
		network_run(network, network->now_us + SEC / 4 / CONTROL_FRAMES_A_SECOND);
	}
	network_run(network, network->now_us + 10 * MSEC);
	assert_int_equal(core_env(to->core)->counters.refused[REFUSED_control_misrouted],
			 4 * CONTROL_FRAMES_A_SECOND);
	assert_in_range(link->port->counter - frames, 1, CONTROL_FRAMES_A_SECOND);
	network_destroy(network);
}

TEST(a_source_uses_the_nearest_of_many_gateways_and_knows_them_all)
{
	const struct prefix internet = network_prefix(DEMAND_TO_GATEWAY);
	struct network *network = ring(61, 1);
	const struct core *core = network->nodes[0].core;
	const struct path_set *set;

	want(0, DEMAND_TO_GATEWAY);
	assert_int_equal(run(network, 5 * SEC), 0);
	set = only_set(&network->nodes[0]);
	assert_int_equal(set->count, 2);
	for (unsigned int i = 0; i < set->count; i++)
		assert_int_equal(set->paths[i]->known.route.count, 1);
	assert_int_equal(((struct mesh_prefix *)table_find(core_prefixes(core), &internet))->count,
			 60);
	network_destroy(network);
}

static void keep_message(void *kept, const struct msg *msg)
{
	((struct msg *)kept)->group = msg->group;
}

TEST(flows_may_stay_pinned_to_any_gateway_that_announces)
{
	static struct msg told;
	struct core_env env = {.settings = {.emit = keep_message, .context = &told}};
	struct unreachable *unreachable = unreachable_create(&env, &(struct timer){NEVER});
	struct groups *groups = groups_create(&env, unreachable);
	uint16_t gateways[200];

	for (size_t i = 0; i < ARRAY_SIZE(gateways); i++)
		gateways[i] = 2 + i;
	group_update(groups, group_add(groups, 0, GROUPS_MAX), gateways, ARRAY_SIZE(gateways), 0);
	assert_int_equal(told.group.count, ARRAY_SIZE(gateways));
	assert_memory_equal(told.group.gateways, gateways, sizeof(gateways));
	groups_destroy(groups);
	unreachable_destroy(unreachable);
}

TEST(an_extension_is_read_back_and_one_that_is_damaged_counts_as_absent)
{
	const struct prefix prefix = prefix_make(4, (uint8_t[]){198, 51, 100, 0}, 24);
	struct message message = {0};
	struct prefix read;

	extension_set_prefix(&message, &prefix);
	assert_int_equal(extension_get_backup_limit(&message), BACKUP_LIMIT_ANY);
	extension_set_backup_limit(&message, BACKUP_LIMIT_IN_USE);
	assert_int_equal(extension_get_backup_limit(&message), BACKUP_LIMIT_IN_USE);
	assert_true(extension_get_prefix(&message, &read));
	assert_memory_equal(&read, &prefix, sizeof(read));
	assert_near(extension_get_volume(&message), 0, 0);
	message.extension[2] = 33;
	assert_false(extension_get_prefix(&message, &read));
	extension_set_volume(&message, 5e6F);
	assert_near(extension_get_volume(&message), 5e6, 0);
	message.extension_size--;
	assert_near(extension_get_volume(&message), 0, 0);
	message_begin(&message, MESSAGE_REQUEST);
	assert_true(extension_get_corridor(&message) == UINT64_MAX);
	extension_set_corridor(&message, corridor_of(&(struct route){1, {{.node = 9}}}, 7));
	assert_true(extension_get_corridor(&message) == (corridor_bits(7) | corridor_bits(9)));
	message_begin(&message, MESSAGE_PROBE);
	extension_set_volume(&message, NAN);
	assert_near(extension_get_volume(&message), 0, 0);
}

#define TIMERS 50

TEST(the_earliest_timer_comes_first_whatever_is_made_moved_or_cancelled)
{
	struct heap_timer all[TIMERS] = {0};
	struct timer_heap timers = {0};
	int64_t wanted_us[TIMERS];
	uint64_t random = 1;

	for (int i = 0; i < TIMERS; i++)
		wanted_us[i] = NEVER;
	for (int step = 0; step < 50000; step++) {
		const unsigned int i = below(&random, TIMERS), action = below(&random, 4);
		const int64_t time_us = below(&random, 1000);
		const struct heap_timer *taken;
		int64_t first_us = NEVER;

		for (int other = 0; other < TIMERS; other++)
			first_us = MIN(first_us, wanted_us[other]);
		assert_int_equal(timer_heap_first_us(&timers), first_us);
		if (action == 0) {
			timer_heap_cancel(&timers, &all[i]);
			wanted_us[i] = NEVER;
		} else if (action > 1) {
			timer_heap_arm(&timers, &all[i], time_us);
			wanted_us[i] = MIN(wanted_us[i], time_us);
		} else if ((taken = timer_heap_take(&timers, time_us)) != NULL) {
			assert_true(wanted_us[taken - all] == first_us && first_us <= time_us);
			wanted_us[taken - all] = NEVER;
		} else {
			assert_true(first_us > time_us);
		}
	}
	timer_heap_free(&timers);
}

RUN(T(the_earliest_timer_comes_first_whatever_is_made_moved_or_cancelled),
    T(an_answer_takes_the_way_back_and_floods_only_for_a_standby),
    T(a_neighbor_that_gains_a_second_link_is_searched_through),
    T(a_way_back_that_has_broken_gives_place_to_a_flood), T(sets_that_wait_together_share_floods),
    T(however_fast_its_link_a_neighbor_gets_no_more_probes_than_it_accepts),
    T(a_rush_of_probes_arrives_whole_in_fewer_frames_than_the_neighbor_accepts),
    T(a_source_uses_the_nearest_of_many_gateways_and_knows_them_all),
    T(flows_may_stay_pinned_to_any_gateway_that_announces),
    T(an_extension_is_read_back_and_one_that_is_damaged_counts_as_absent))
