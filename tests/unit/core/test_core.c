/* Whatever happens to a mesh, it mends once it is left alone. */
#include "controlplane/core/core.h"
#include "tests/unit/base/unit.h"
#include "tools/sim/traffic.h"

#define NODES_MAX 9
#define LINKS_MAX 14

static struct topology_node nodes[NODES_MAX];
static struct topology_link links[LINKS_MAX];
static struct demand demands[NODES_MAX * NODES_MAX];
static struct topology topology = {.nodes = nodes, .links = links, .demands = demands};

/*
 * Parallel links and separate islands both occur, and a mesh may be on one shared channel or on
 * two. Every pair has a little traffic.
 */
static void invent_mesh(uint64_t *random)
{
	unsigned int count = topology.node_count = 3 + below(random, NODES_MAX - 2);
	unsigned int channels = below(random, 2) ? 0 : 1 + below(random, 2);

	topology.link_count = count - 1 + below(random, LINKS_MAX - count + 2);
	for (unsigned int i = 0; i < topology.link_count; i++) {
		unsigned int from = below(random, count);
		double rate_bps = 10e6 * (1 + below(random, 10));

		links[i] = (struct topology_link){
			{from, (from + 1 + below(random, count - 1)) % count},
			{rate_bps, rate_bps},
			below(random, 10 * MSEC)};
		links[i].channel = channels > 0 ? 1 + below(random, channels) : 0;
	}
	topology.demand_count = count * count;
	for (unsigned int i = 0; i < topology.demand_count; i++)
		demands[i] = (struct demand){i / count, (int)(i % count), 1e4};
}

static void run(struct network *network, int64_t duration_us, double *delivered_bps)
{
	for (int64_t end_us = network->now_us + duration_us; network->now_us < end_us;) {
		network_run(network, network->now_us + LOAD_MEASURE_US);
		traffic_pour(network, delivered_bps);
	}
}

static void do_harm(struct network *network, uint64_t *random)
{
	struct sim_node *node = &network->nodes[below(random, topology.node_count)];
	struct sim_port *port = network->links[below(random, topology.link_count)];

	if (below(random, 2))
		port = port->peer;
	switch (below(random, 7)) {
	case 0:
		port->loss = 0.7 * random_unit(random);
		break;
	case 1:
		port->jitter_us = below(random, 300 * MSEC);
		break;
	case 2:
		port->cut = !port->cut;
		break;
	case 3:
		node_kill_control_plane(node);
		break;
	case 4:
		node_power_off(node);
		break;
	default:
		node_start(node);
	}
}

/* Some cuts stay. Marks each node with the lowest node that it is still connected to. */
static void calm(struct network *network, uint64_t *random, unsigned int *island)
{
	for (unsigned int i = 0; i < topology.node_count; i++) {
		node_start(&network->nodes[i]);
		island[i] = i;
	}
	for (unsigned int i = 0; i < 2 * topology.link_count; i++) {
		struct sim_port *port = i % 2 ? network->links[i / 2]->peer : network->links[i / 2];

		port->loss = 0;
		port->jitter_us = 0;
		port->cut &= below(random, 2);
	}
	for (unsigned int i = 0; i < topology.node_count * topology.link_count; i++) {
		const struct sim_port *port = network->links[i % topology.link_count];
		const unsigned int *ends = links[i % topology.link_count].ends;

		if (!port->cut && !port->peer->cut)
			island[ends[0]] = island[ends[1]] = MIN(island[ends[0]], island[ends[1]]);
	}
}

static void assert_loop_free(const struct sim_node *node)
{
	const struct sim_set *set;

	TABLE_FOREACH(set, &node->sets) {
		for (unsigned int p = 0; p < set->count; p++) {
			struct route route = set->paths[p].route;

			assert_false(route_visits(&route, node->id));
			while (route.count > 0) {
				uint16_t last = route.hops[--route.count].node;

				assert_false(route_visits(&route, last));
			}
		}
	}
}

static void assert_nothing_is_left(const struct sim_node *node, const unsigned int *island,
				   bool is_cold)
{
	const struct core *core = node->core;
	unsigned int reachable = 0;

	for (unsigned int i = 0; i < topology.node_count; i++)
		reachable += island[i] == island[node->id - 1];
	assert_int_equal(core_relay_entries(core), 0);
	assert_int_equal(core_sets(core)->count, node->sets.count);
	assert_in_range(node->sets.count, 0, is_cold ? 0 : reachable - 1);
	assert_int_equal(core_conflicts(core)->count, 0);
	assert_int_equal(core_announcements(core)->count, reachable);
	/* With no neighbour to learn from, a core keeps what it adopted. */
	if (reachable > 1)
		assert_int_equal(node->prefixes.count, reachable);
}

static void try_seed(uint64_t seed)
{
	struct rule_config rule = {.policy = seed % POLICY_COUNT == POLICY_static
						     ? POLICY_balanced
						     : seed % POLICY_COUNT};
	struct policy_config policy = {.parameters = parameters_default(), .rules = &rule};
	const bool goes_cold = seed % 10 == 0; /* which takes long to simulate */
	double delivered_bps[ARRAY_SIZE(demands)];
	unsigned int island[NODES_MAX];
	uint64_t random = seed;
	struct network *network;

	PARAMETER(&policy.parameters, bmsr, iterations) = 8;
	invent_mesh(&random);
	network = network_create(&topology, &policy, seed);
	for (unsigned int i = 0; i < topology.node_count; i++) {
		node_announce(&network->nodes[i], (int)i);
		node_start(&network->nodes[i]);
	}
	for (int blow = 0; blow < 30; blow++) {
		run(network, below(&random, 800 * MSEC), NULL);
		do_harm(network, &random);
	}
	calm(network, &random, island);
	run(network, 20 * SEC, delivered_bps);
	for (unsigned int i = 0; i < topology.demand_count; i++)
		if (island[demands[i].source] == island[demands[i].target] &&
		    delivered_bps[i] != demands[i].rate_bps)
			fail_msg("seed %u, %s: node %u gets %g bit/s to node %d",
				 (unsigned int)seed, policy_names[rule.policy],
				 demands[i].source + 1, delivered_bps[i], demands[i].target + 1);
	for (unsigned int i = 0; i < topology.node_count; i++)
		assert_loop_free(&network->nodes[i]);

	/* Long enough for an unreachable node's announcement to lapse. */
	topology.demand_count = 0;
	traffic_pour(network, NULL);
	network_run(network,
		    network->now_us + (goes_cold ? SETS_WARM_US + SET_KEPT_US : 1100 * SEC));
	for (unsigned int i = 0; i < topology.node_count; i++)
		assert_nothing_is_left(&network->nodes[i], island, goes_cold);
	network_destroy(network);
}

TEST(every_connected_pair_gets_a_loop_free_path_and_nothing_leaks)
{
	const char *wanted = getenv("BRAID_SEEDS");

	for (uint64_t seed = 1; seed <= (wanted != NULL ? strtoul(wanted, NULL, 10) : 45); seed++)
		try_seed(seed);
}

static double share_by(struct network *network, uint16_t relay)
{
	const struct prefix prefix = network_prefix(4);
	const struct sim_set *set = node_route(&network->nodes[0], &prefix);
	double share = 0;

	for (unsigned int p = 0; p < set->count; p++)
		share += set->paths[p].route.hops[0].node == relay ? set->paths[p].share : 0;
	return share;
}

TEST(bmsr_keeps_a_route_through_a_blink_and_drops_a_dead_one)
{
	struct rule_config rule = {.policy = POLICY_bmsr};
	struct policy_config policy = {.parameters = parameters_default(), .rules = &rule};

	PARAMETER(&policy.parameters, bmsr, iterations) = 30;
	topology.node_count = 5;
	topology.link_count = 6;
	topology.demand_count = 1;
	demands[0] = (struct demand){0, 4, 1e6};
	for (unsigned int i = 0; i < topology.link_count; i++)
		links[i] = (struct topology_link){{1 + i % 3, i < 3 ? 4 : 0}, {50e6, 50e6}, MSEC};
	for (uint64_t seed = 1; seed <= 10; seed++) {
		struct network *network = network_create(&topology, &policy, seed);
		struct sim_port *port = network->links[0];
		int tenths = 0;

		node_announce(&network->nodes[4], 4);
		for (unsigned int i = 0; i < topology.node_count; i++)
			node_start(&network->nodes[i]);
		run(network, 30 * SEC + (int64_t)seed * 100 * MSEC, NULL);
		port->cut = port->peer->cut = true;
		for (; tenths < 100 && share_by(network, 2) > 0.25; tenths++)
			run(network, 100 * MSEC, NULL);
		assert_in_range(tenths, 4, 25);
		assert_near(share_by(network, 2), 0, 0);
		network_destroy(network);
	}
}

RUN(T(every_connected_pair_gets_a_loop_free_path_and_nothing_leaks),
    T(bmsr_keeps_a_route_through_a_blink_and_drops_a_dead_one))
