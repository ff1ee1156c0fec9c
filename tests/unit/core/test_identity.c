/* Identities in a mesh of real cores. Node N's prefix is network_prefix(N - 1). */
#include "controlplane/core/announce/announcements.h"
#include "controlplane/core/announce/prefixes.h"
#include "tests/unit/base/unit.h"
#include "tools/sim/traffic.h"

#include <sodium.h>

#define NODES_MAX 6
#define LINKS_MAX 8

enum mode {
	PLAIN,
	PREFER,
	REQUIRE,
};

static struct topology_node nodes[NODES_MAX];
static struct topology_link links[LINKS_MAX];
static struct demand demand;
static struct topology topology = {.nodes = nodes, .links = links, .demands = &demand};
static struct rule_config rule;
static struct policy_config policy = {.rules = &rule};

static struct network *network;
static struct signing_key authority;
static struct trust *trusts[NODES_MAX + 1];
static struct msg_link_key link_keys[NODES_MAX + 1]; /* the last that each was given */
static void (*simulate)(void *context, const struct msg *msg);
static double least_bps; /* that the demand has had since this was last set */

/* By its place in the topology, from 1, which is its id unless it has taken another's. */
static struct sim_node *node(unsigned int place)
{
	return &network->nodes[place - 1];
}

static unsigned int place_of(const struct sim_node *which)
{
	return which - network->nodes + 1;
}

static void emit(void *context, const struct msg *msg)
{
	if (msg->type == MSG_LINK_KEY)
		link_keys[place_of(context)] = msg->link_key;
	simulate(context, msg);
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker gives these names. */
struct core *__real_core_create(const struct core_settings *settings, int64_t now_us);
struct core *__wrap_core_create(const struct core_settings *settings, int64_t now_us);

struct core *__wrap_core_create(const struct core_settings *settings, int64_t now_us)
{
	struct core_settings changed = *settings;

	simulate = settings->emit;
	changed.emit = emit;
	changed.trust = trusts[place_of(settings->context)];
	changed.tags_echoes = true;
	return __real_core_create(&changed, now_us);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static struct signing_key key_from(uint64_t number)
{
	uint8_t seed[SEED_BYTES] = {0};
	struct signing_key key;

	memcpy(seed, &number, sizeof(number));
	signing_key_from_seed(&key, seed);
	return key;
}

static struct identity issue(const struct signing_key *by, uint16_t id, uint32_t serial)
{
	struct identity identity = {.key = key_from((uint64_t)serial << 16 | id)};
	struct credential certificate = {CREDENTIAL_CERTIFICATE, id, serial, .count = 1,
					 .prefixes = {network_prefix(id - 1)}};

	memcpy(identity.authority, by->public_key, PUBLIC_KEY_BYTES);
	memcpy(certificate.public_key, identity.key.public_key, PUBLIC_KEY_BYTES);
	assert_true(credential_sign(&certificate, by, &identity.certificate));
	return identity;
}

/* As a reload: the data plane stays, and so do the credentials. */
static void reload(unsigned int place, enum mode mode, uint32_t serial)
{
	struct identity identity = issue(&authority, node(place)->id, serial);
	struct trust *before = trusts[place];
	const struct known_node *known;
	struct credential parsed;

	node_kill_control_plane(node(place));
	trusts[place] = mode != PLAIN ? trust_create(&identity, mode == REQUIRE) : NULL;
	if (before != NULL && mode != PLAIN) {
		TABLE_FOREACH(known, &before->nodes) {
			trust_learn(trusts[place], LONG_AGO, &known->certificate, &parsed);
			trust_learn(trusts[place], LONG_AGO, &known->revocation, &parsed);
		}
	}
	trust_destroy(before);
	node_start(node(place));
}

static double run(int64_t duration_us)
{
	double delivered_bps = 0;

	for (int64_t end_us = network->now_us + duration_us; network->now_us < end_us;) {
		network_run(network, network->now_us + LOAD_MEASURE_US);
		traffic_pour(network, &delivered_bps);
		least_bps = MIN(least_bps, delivered_bps);
	}
	return delivered_bps;
}

static int take_down(void **state __attribute__((unused)))
{
	if (network != NULL)
		network_destroy(network);
	network = NULL;
	for (unsigned int i = 0; i <= NODES_MAX; i++) {
		trust_destroy(trusts[i]);
		trusts[i] = NULL;
	}
	return 0;
}

/* Links are pairs of digits. Node 1 sends to `target`. */
static void lay(const char *pairs, unsigned int target, uint64_t seed)
{
	take_down(NULL);
	assert_true(sodium_init() >= 0);
	authority = key_from(0);
	policy.parameters = parameters_default();
	topology.node_count = topology.link_count = 0;
	for (const char *at = pairs; at < pairs + strlen(pairs); at += 3) {
		links[topology.link_count++] =
			(struct topology_link){{at[0] - '1', at[1] - '1'}, {50e6, 50e6}, MSEC};
		topology.node_count = MAX((int)topology.node_count, MAX(at[0], at[1]) - '0');
	}
	demand = (struct demand){0, (int)target - 1, 1e5};
	topology.demand_count = 1;
	network = network_create(&topology, &policy, seed);
	for (unsigned int i = 1; i <= topology.node_count; i++)
		node_announce(node(i), (int)i - 1);
}

/* A letter for each node: r requires identities, p prefers them, n has none, and - is off. */
static void start(const char *modes)
{
	for (unsigned int i = 0; modes[i] != '\0'; i++)
		if (modes[i] != '-')
			reload(i + 1,
			       modes[i] == 'r'   ? REQUIRE
			       : modes[i] == 'p' ? PREFER
						 : PLAIN,
			       1);
	run(5 * SEC);
}

static void revoke_at(unsigned int place, uint16_t id, uint32_t serial)
{
	const struct credential revocation = {CREDENTIAL_REVOCATION, id, serial};
	struct signed_credential out;

	assert_true(credential_sign(&revocation, &authority, &out));
	assert_true(core_learn(node(place)->core, network->now_us, &out));
	node_wake(node(place));
}

/* Where the node sends what is meant for `owner`'s prefix, or 0. */
static uint32_t target_of(unsigned int place, uint16_t owner)
{
	const struct prefix prefix = network_prefix(owner - 1);
	const struct msg_prefix *entry = table_find(&node(place)->prefixes, &prefix);

	return entry != NULL ? entry->target : 0;
}

static bool are_neighbors(unsigned int place, uint16_t id)
{
	return core_find_neighbor(node(place)->core, (struct hop){id}) != NULL;
}

#define refused(place, name) (core_env(node(place)->core)->counters.refused[REFUSED_##name])

/* Puts a frame on the node's first port, in its name, with the mesh key and this signer. */
static void send_from(unsigned int place, struct trust *signer, const struct message *message)
{
	struct core_env env = *core_env(node(place)->core);
	struct outgoing frame;

	env.settings.trust = signer;
	frame_begin(&frame, table_find(core_ports(node(place)->core), &(uint8_t){1}),
		    MAC_BROADCAST);
	frame_add(&env, &frame, message);
	frame_send(&env, &frame);
}

static struct message announcement_of(unsigned int victim, uint32_t sequence, uint8_t flags)
{
	struct message message;

	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	message.announcement = (struct announcement){
		.key = {core_env(node(victim)->core)->instance, node(victim)->id},
		.sequence = sequence,
		.lifetime_s = 1000,
		.flags = flags,
	};
	return message;
}

TEST(only_nodes_of_our_authority_become_neighbours)
{
	const struct signing_key stranger = key_from(99);
	const struct identity foreign = issue(&stranger, 4, 1);

	lay("12 13 14", 2, 1);
	trusts[4] = trust_create(&foreign, false);
	node_start(node(4));
	start("rrn");
	assert_near(run(SEC), demand.rate_bps, 0);
	assert_int_equal(core_neighbors(node(1)->core)->count, 1);
	assert_int_equal(target_of(1, 3) + target_of(1, 4) + target_of(2, 3), 0);
	assert_true(refused(1, control_unproven) > 0 && refused(1, credential_invalid) > 0);
}

TEST(a_node_cannot_take_the_id_of_one_that_has_an_identity)
{
	for (int variant = 0; variant < 4; variant++) {
		const struct identity own = issue(&authority, 4, 1);

		lay("12 23 14 45", 3, variant);
		start(variant % 2 ? "rrr--" : "ppp--");
		node(4)->id = 3;
		trusts[4] = variant >= 2 ? trust_create(&own, false) : NULL;
		node_start(node(4));
		least_bps = INFINITY;
		run(10 * SEC);
		assert_near(least_bps, demand.rate_bps, 0);
		assert_false(are_neighbors(1, 3));
		assert_int_equal(target_of(1, 4), 0);
	}
}

TEST(a_twin_behind_a_node_without_an_identity_disturbs_nobody)
{
	lay("12 23 24 45", 3, 1);
	node(5)->id = 3;
	start("---nn");
	start("ppp--");
	run(5 * SEC);
	least_bps = INFINITY;
	run(15 * SEC);
	assert_near(least_bps, demand.rate_bps, 0);
	assert_false(core_is_yielding(node(3)->core));
	assert_int_equal(target_of(1, 5), 0);
	assert_true(refused(2, announcement_unproven) > 0);
}

TEST(a_certified_node_cannot_withdraw_replace_or_displace_another)
{
	for (int signs = 0; signs < 2; signs++) {
		struct message forged[3];

		lay("42 12 23", 3, 1);
		start("rrrr");
		forged[0] = announcement_of(3, 100, ANNOUNCEMENT_WITHDRAWN);
		forged[1] = announcement_of(3, UINT32_MAX, 0);
		forged[2] = announcement_of(3, 1, ANNOUNCEMENT_CONFLICT);
		forged[2].announcement.other_instance = forged[2].announcement.key.instance++;
		forged[2].announcement.uptime_ms = UINT32_MAX;
		forged[2].announcement.prefixes[forged[2].announcement.count++] = network_prefix(5);
		least_bps = INFINITY;
		for (size_t i = 0; i < ARRAY_SIZE(forged); i++) {
			announcement_sign(signs ? trusts[4] : NULL, &forged[i]);
			send_from(4, trusts[4], &forged[i]);
			run(SEC);
			assert_false(core_is_yielding(node(3)->core));
			assert_int_equal(target_of(1, 6), 0);
		}
		assert_near(least_bps, demand.rate_bps, 0);
		assert_int_equal(refused(2, announcement_unproven), 3);
		assert_int_equal(core_conflicts(node(1)->core)->count, 0);
	}
}

TEST(the_mesh_key_does_not_speak_for_a_proven_neighbour)
{
	struct message hello = {.type = MESSAGE_HELLO, .hello.interval_ms = 12345};
	const struct neighbor *neighbor;

	lay("12 23", 2, 1);
	start("ppp");
	neighbor = core_find_neighbor(node(2)->core, (struct hop){1});
	send_from(1, NULL, &hello);
	send_from(1, trusts[3], &hello);
	network_run(network, network->now_us + 2 * MSEC);
	assert_int_equal(refused(2, control_unproven), 2);
	assert_int_not_equal(neighbor->hello.interval_ms, 12345);
	send_from(1, trusts[1], &hello);
	network_run(network, network->now_us + 2 * MSEC);
	assert_int_equal(neighbor->hello.interval_ms, 12345);
}

TEST(a_prefix_outside_the_certificate_is_ignored_and_the_rest_are_used)
{
	lay("12 23", 2, 1);
	node_announce(node(3), 1);
	start("rrr");
	assert_int_equal(target_of(1, 2), 2);
	assert_int_equal(target_of(1, 3), 3);
	assert_true(refused(1, prefix_not_certified) > 0);
}

static void assert_is_out(uint16_t id)
{
	for (unsigned int place = 1; place <= topology.node_count; place++) {
		if (place == id || node(place)->core == NULL || trusts[place] == NULL)
			continue;
		assert_false(are_neighbors(place, id));
		assert_int_equal(target_of(place, id), 0);
	}
}

TEST(a_revoked_node_is_out_within_five_seconds_on_lossy_links)
{
	for (uint64_t seed = 1; seed <= 10; seed++) {
		lay("12 25 13 34 45", 5, seed);
		start(seed % 2 ? "rrrrr" : "ppppp");
		for (unsigned int i = 0; i < topology.link_count; i++)
			network->links[i]->loss = network->links[i]->peer->loss = 0.3;
		revoke_at(1 + seed / 2 % 5, 2, 1);
		run(5 * SEC);
		assert_is_out(2);
		for (unsigned int i = 0; i < topology.link_count; i++)
			network->links[i]->loss = network->links[i]->peer->loss = 0;
		assert_near(run(5 * SEC), demand.rate_bps, 0);
		assert_near(network->links[0]->offered_bps, 0, 0);
	}
}

TEST(a_revocation_reaches_a_node_that_was_off_and_the_id_is_issued_again)
{
	lay("12 23 34 14", 2, 1);
	start("rrrr");
	node_power_off(node(3));
	revoke_at(4, 2, 1);
	run(10 * SEC);
	node_start(node(3));
	assert_near(run(5 * SEC), 0, 0);
	assert_is_out(2);

	reload(2, PLAIN, 1);
	reload(1, PREFER, 1);
	run(5 * SEC);
	assert_is_out(2);

	reload(2, REQUIRE, 2);
	assert_near(run(5 * SEC), demand.rate_bps, 0);
	assert_true(are_neighbors(3, 2));
}

TEST(two_neighbours_that_were_both_issued_again_find_each_other)
{
	lay("12 13 23", 2, 1);
	start("rrr");
	revoke_at(3, 1, 1);
	revoke_at(3, 2, 1);
	run(SEC);
	node_power_off(node(3));
	reload(1, REQUIRE, 2);
	reload(2, REQUIRE, 2);
	assert_near(run(5 * SEC), demand.rate_bps, 0);
}

TEST(credentials_cross_nodes_that_have_no_identity)
{
	lay("12 23 34 45 56", 6, 1);
	start("-pnnpr");
	run(20 * SEC);
	start("r");
	assert_near(run(SEC), demand.rate_bps, 0);
	assert_int_equal(target_of(1, 3), 0);

	/* Node 2 has to be told what was sent before it started. */
	node_power_off(node(2));
	revoke_at(5, 6, 1);
	run(10 * SEC);
	node_start(node(2));
	run(5 * SEC);
	assert_is_out(6);
}

TEST(no_path_leads_through_a_revoked_node_whose_neighbours_cannot_judge_it)
{
	lay("12 23 34 45", 5, 1);
	start("pnpnp");
	assert_near(run(SEC), demand.rate_bps, 0);
	revoke_at(1, 3, 1);
	assert_near(run(5 * SEC), 0, 0);
	assert_true(refused(1, route_revoked) > 0 || refused(5, route_revoked) > 0);
}

TEST(a_mesh_moves_to_identities_and_renews_them_with_no_outage)
{
	static const struct {
		enum mode mode;
		uint32_t serial;
	} steps[] = {{PREFER, 1}, {REQUIRE, 1}, {REQUIRE, 2}};

	for (uint64_t seed = 1; seed <= 4; seed++) {
		lay("12 23 34 45", 5, seed);
		start("nnnnn");
		least_bps = INFINITY;
		for (size_t step = 0; step < ARRAY_SIZE(steps); step++) {
			for (unsigned int i = 0; i < 5; i++) {
				reload(1 + (i + 1) * seed % 5, steps[step].mode,
				       steps[step].serial);
				run(seed % 2 ? 300 * MSEC : 5 * SEC);
			}
		}
		run(15 * SEC);
		assert_near(least_bps, demand.rate_bps, 0);

		/* The newer certificate has replaced the older. */
		reload(5, REQUIRE, 1);
		run(5 * SEC);
		assert_true(refused(4, control_unproven) > 0);
	}
}

TEST(requiring_identities_ends_a_link_that_was_made_before)
{
	lay("12", 2, 1);
	start("pn");
	assert_near(run(SEC), demand.rate_bps, 0);
	reload(1, REQUIRE, 1);
	assert_near(run(5 * SEC), 0, 0);
	assert_false(are_neighbors(1, 2));
}

TEST(both_ends_of_a_link_get_one_key_which_is_new_at_every_start)
{
	static const char *const pairs[] = {"nn", "pn", "rr"};

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		struct msg_link_key before;

		lay("12", 2, 1);
		start(pairs[i]);
		before = link_keys[1];
		assert_true(before.present);
		assert_memory_equal(before.key, link_keys[2].key, LINK_KEY_BYTES);
		node_kill_control_plane(node(2));
		node_start(node(2));
		run(SEC);
		assert_memory_equal(link_keys[1].key, link_keys[2].key, LINK_KEY_BYTES);
		assert_memory_not_equal(link_keys[1].key, before.key, LINK_KEY_BYTES);
	}
}

#define M(test) cmocka_unit_test_teardown(test, take_down)

RUN(M(only_nodes_of_our_authority_become_neighbours),
    M(a_node_cannot_take_the_id_of_one_that_has_an_identity),
    M(a_twin_behind_a_node_without_an_identity_disturbs_nobody),
    M(a_certified_node_cannot_withdraw_replace_or_displace_another),
    M(the_mesh_key_does_not_speak_for_a_proven_neighbour),
    M(a_prefix_outside_the_certificate_is_ignored_and_the_rest_are_used),
    M(a_revoked_node_is_out_within_five_seconds_on_lossy_links),
    M(a_revocation_reaches_a_node_that_was_off_and_the_id_is_issued_again),
    M(two_neighbours_that_were_both_issued_again_find_each_other),
    M(credentials_cross_nodes_that_have_no_identity),
    M(no_path_leads_through_a_revoked_node_whose_neighbours_cannot_judge_it),
    M(a_mesh_moves_to_identities_and_renews_them_with_no_outage),
    M(requiring_identities_ends_a_link_that_was_made_before),
    M(both_ends_of_a_link_get_one_key_which_is_new_at_every_start))
