/* What redistribution costs and how soon it acts, on a line of nodes in virtual time. */
#include "controlplane/core/announce/prefixes.h"
#include "tests/unit/base/unit.h"
#include "tools/sim/network.h"

#define NODES 5
#define LAST (NODES - 1)
#define POOL (ANNOUNCE_MAX + 1000)

enum sort {
	ABSENT,
	CONFIGURED,
	REDISTRIBUTED,
};

static struct network *network;
static enum sort sorts[POOL];
static bool last_link_is_backup;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
struct core *__real_core_create(const struct core_settings *settings, int64_t now_us);
struct core *__wrap_core_create(const struct core_settings *settings, int64_t now_us);

/* The line's ends are borders. */
struct core *__wrap_core_create(const struct core_settings *settings, int64_t now_us)
{
	struct core_settings changed = *settings;

	changed.is_border = settings->id == 1 || settings->id == NODES;
	return __real_core_create(&changed, now_us);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void run(int64_t duration_us)
{
	network_run(network, network->now_us + duration_us);
}

static void start(uint64_t seed)
{
	static struct topology_node nodes[NODES];
	static struct topology_link links[LAST];
	static struct topology topology = {
		.nodes = nodes, .links = links, .node_count = NODES, .link_count = LAST};
	static struct rule_config rule = {.policy = POLICY_balanced};
	static struct policy_config policy = {.rules = &rule};

	policy.parameters = parameters_default();
	for (unsigned int i = 0; i < LAST; i++)
		links[i] = (struct topology_link){{i, i + 1}, {50e6, 50e6}, 2 * MSEC};
	links[LAST - 1].backup = last_link_is_backup;
	network = network_create(&topology, &policy, seed);
	memset(sorts, 0, sizeof(sorts));
	for (unsigned int i = 0; i < NODES; i++)
		node_start(&network->nodes[i]);
	run(5 * SEC);
}

static struct prefix nth(unsigned int i)
{
	return (struct prefix){4, {198, 19, i >> 8, i & 255}, 32};
}

static void offer(unsigned int node)
{
	static struct offer offers[POOL];
	unsigned int count = 0;

	for (unsigned int i = 0; i < POOL; i++)
		if (sorts[i] != ABSENT)
			offers[count++] =
				(struct offer){nth(i), .health = HEALTH_GOOD,
					       .redistributed = sorts[i] == REDISTRIBUTED};
	core_offer(network->nodes[node].core, network->now_us, offers, count);
	node_wake(&network->nodes[node]);
}

static void fill(unsigned int count, enum sort sort)
{
	for (unsigned int i = 0; i < count; i++)
		sorts[i] = sort;
}

static const struct mesh_prefix *entry_at(unsigned int node, unsigned int i)
{
	const struct prefix prefix = nth(i);

	return table_find(core_prefixes(network->nodes[node].core), &prefix);
}

static enum sort seen_at(unsigned int node, unsigned int i)
{
	const struct mesh_prefix *entry = entry_at(node, i);

	return entry == NULL ? ABSENT : entry->redistributed ? REDISTRIBUTED : CONFIGURED;
}

TEST(a_change_among_ten_thousand_costs_one_message_and_arrives_within_a_tenth_of_a_second)
{
	for (enum sort sort = CONFIGURED; sort <= REDISTRIBUTED; sort++) {
		uint64_t random = sort, bytes;

		start(1);
		fill(10000, sort);
		offer(0);
		run(10 * SEC);
		bytes = network->links[0]->control_bytes;
		for (int change = 0; change < 40; change++) {
			const unsigned int i = below(&random, 2) ? 10000 + change : 200 * change;

			sorts[i] = sorts[i] == ABSENT ? sort : ABSENT;
			offer(0);
			run(100 * MSEC);
			assert_int_equal(seen_at(LAST, i), sorts[i]);
		}
		bytes = (network->links[0]->control_bytes - bytes) / 40;
		print_message("%u bytes for a change\n", (unsigned int)bytes);
		assert_in_range(bytes, 50, 500);
		network_destroy(network);
	}
}

/* Some rounds ask for more than there is room for. */
TEST(whatever_is_offered_arrives_with_its_own_mark_or_is_withheld_for_lack_of_room)
{
	for (uint64_t seed = 1; seed <= 3; seed++) {
		uint64_t random = seed;

		start(seed);
		fill(seed == 1 ? 0 : POOL, REDISTRIBUTED);
		for (int round = 0; round < 8; round++) {
			const unsigned int from = below(&random, POOL), sort = below(&random, 3);
			const unsigned int to = from + below(&random, 1000);
			unsigned int withheld = 0, redistributed = 0, configured_parts = 0;
			const struct held_announcement *held;

			for (unsigned int i = from; i < MIN(to, POOL); i++)
				sorts[i] = below(&random, 4) ? sort : sorts[i];
			offer(0);
			run(3 * SEC);
			for (unsigned int i = 0; i < POOL; i++) {
				const struct prefix prefix = nth(i);
				const struct offer_slot *slot =
					table_find(core_offers(network->nodes[0].core), &prefix);
				const bool waits = sorts[i] == REDISTRIBUTED &&
						   slot->withheld == WITHHELD_NO_ROOM;

				assert_int_equal(seen_at(LAST, i), waits ? ABSENT : sorts[i]);
				withheld += waits;
				redistributed += seen_at(LAST, i) == REDISTRIBUTED;
			}
			TABLE_FOREACH(held, core_announcements(network->nodes[LAST].core))
				configured_parts += held->key.part < NODE_INFO_FIRST_PART &&
						    !(held->flags & ANNOUNCEMENT_REDISTRIBUTED);
			if (withheld > 0)
				assert_int_equal(redistributed,
						 ANNOUNCE_MAX -
							 configured_parts * PART_PREFIXES_MAX);
		}
		network_destroy(network);
	}
}

TEST(two_borders_that_lose_a_route_together_never_send_it_to_each_other)
{
	start(1);
	fill(1, REDISTRIBUTED);
	offer(0);
	offer(LAST);
	run(5 * SEC);
	fill(1, ABSENT);
	offer(0);
	offer(LAST);
	run(5 * MSEC);
	for (int step = 0; step < 2000; step++) {
		assert_true(entry_at(0, 0) == NULL || entry_at(0, 0)->own);
		run(MSEC);
	}
	assert_int_equal(seen_at(2, 0), ABSENT);

	/* One that alone loses it does use the other. */
	fill(1, REDISTRIBUTED);
	offer(0);
	offer(LAST);
	run(5 * SEC);
	fill(1, ABSENT);
	offer(0);
	run(REDISTRIBUTED_HOLD_US + 100 * MSEC);
	assert_int_equal(entry_at(0, 0)->target, NODES);
	network_destroy(network);
}

static void set_cut(unsigned int link, bool cut)
{
	network->links[link]->cut = network->links[link]->peer->cut = cut;
}

TEST(an_idle_border_drops_what_it_cannot_reach_within_seconds_wherever_the_cut)
{
	for (unsigned int link = 0; link < LAST; link++) {
		int tenths = 0;

		start(link + 1);
		fill(1, CONFIGURED);
		offer(LAST);
		run(30 * SEC + link * 700 * MSEC);
		assert_int_equal(seen_at(0, 0), CONFIGURED);
		set_cut(link, true);
		for (; tenths < 200 && seen_at(0, 0) != ABSENT; tenths++)
			run(100 * MSEC);
		print_message("gone after %.1f s\n", tenths / 10.0);
		assert_in_range(tenths, 1, 70);
		assert_int_equal(seen_at(1, 0), CONFIGURED);
		run(60 * SEC);
		assert_int_equal(seen_at(0, 0), ABSENT);
		set_cut(link, false);
		run(15 * SEC);
		assert_int_equal(seen_at(0, 0), CONFIGURED);
		network_destroy(network);
	}
}

TEST(a_border_keeps_a_node_behind_a_backup_link_and_lets_that_stand_by)
{
	uint64_t bytes;

	last_link_is_backup = true;
	start(1);
	last_link_is_backup = false;
	fill(1, CONFIGURED);
	offer(LAST);
	run(120 * SEC);
	bytes = network->links[LAST - 1]->metered_bytes;
	for (int tenths = 0; tenths < 6000; tenths++) {
		run(100 * MSEC);
		assert_int_equal(seen_at(0, 0), CONFIGURED);
	}
	assert_in_range((network->links[LAST - 1]->metered_bytes - bytes) / 600, 0, 30);
	network_destroy(network);
}

TEST(a_border_keeps_the_routes_that_need_only_a_data_plane)
{
	for (unsigned int victim = 1; victim <= LAST; victim++) {
		start(victim);
		fill(1, CONFIGURED);
		offer(LAST);
		run(10 * SEC);
		node_kill_control_plane(&network->nodes[victim]);
		for (int tenths = 0; tenths < 3000; tenths++) {
			run(100 * MSEC);
			assert_int_equal(seen_at(0, 0), CONFIGURED);
		}
		network_destroy(network);
	}
}

TEST(thousands_of_shared_prefixes_leave_groups_for_others_and_all_outlive_a_border)
{
	const unsigned int count = GROUPS_MAX + 100;
	unsigned int groups = 0;

	start(1);
	fill(count, REDISTRIBUTED);
	offer(1);
	offer(LAST);
	run(10 * SEC);
	for (unsigned int i = 0; i < count; i++)
		groups += entry_at(0, i)->target >= TARGET_FIRST_GROUP;
	assert_int_equal(groups, GROUPS_MAX / 2);
	node_power_off(&network->nodes[LAST]);
	run(10 * SEC);
	for (unsigned int i = 0; i < count; i++)
		assert_int_not_equal(entry_at(0, i)->target, NODES);
	network_destroy(network);
}

RUN(T(a_change_among_ten_thousand_costs_one_message_and_arrives_within_a_tenth_of_a_second),
    T(whatever_is_offered_arrives_with_its_own_mark_or_is_withheld_for_lack_of_room),
    T(two_borders_that_lose_a_route_together_never_send_it_to_each_other),
    T(an_idle_border_drops_what_it_cannot_reach_within_seconds_wherever_the_cut),
    T(a_border_keeps_a_node_behind_a_backup_link_and_lets_that_stand_by),
    T(a_border_keeps_the_routes_that_need_only_a_data_plane),
    T(thousands_of_shared_prefixes_leave_groups_for_others_and_all_outlive_a_border))
