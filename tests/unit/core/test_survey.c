/* Surveys and names, in meshes of real cores. */
#include "controlplane/core/survey/survey.h"
#include "tests/unit/base/unit.h"
#include "tools/sim/survey.h"

#include <sodium.h>

#define NODES_MAX 50
#define LINKS_MAX 100

static struct topology_node nodes[NODES_MAX];
static struct topology_link links[LINKS_MAX];
static struct topology topology = {.nodes = nodes, .links = links};
static struct rule_config rule;
static struct policy_config policy = {.rules = &rule};

static struct network *network;
static struct node_info infos[NODES_MAX];
static struct trust *trusts[NODES_MAX];
static struct signing_key authority;
static void (*simulate)(void *context, const struct msg *msg);
static uint64_t chance;
static double survey_loss;
static struct msg last_question; /* from node 1 to node 2 */

/* By its place in the topology, from 1, which is its id unless it has taken another's. */
static struct sim_node *node(unsigned int place)
{
	return &network->nodes[place - 1];
}

static void emit(void *context, const struct msg *msg)
{
	struct routed routed;

	if (context == node(1) && msg->type == MSG_FRAME && routed_read(&routed, &msg->frame) &&
	    routed.type == PAYLOAD_SURVEY && route_end(&routed.route) == 2)
		memcpy(&last_question, msg, msg->size);
	if (msg->type == MSG_FRAME && routed_type(&msg->frame) == PAYLOAD_SURVEY &&
	    random_unit(&chance) < survey_loss)
		return;
	simulate(context, msg);
}

static char past[50000];

static const char *recall(void *context, uint64_t ticket, const struct history_query *query)
{
	(void)context, (void)ticket;
	assert_true(query == NULL || query->since_s == 3600);
	return past;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker gives these names. */
struct core *__real_core_create(const struct core_settings *settings, int64_t now_us);
struct core *__wrap_core_create(const struct core_settings *settings, int64_t now_us);

struct core *__wrap_core_create(const struct core_settings *settings, int64_t now_us)
{
	const ptrdiff_t index = (struct sim_node *)settings->context - network->nodes;
	struct core_settings changed = *settings;

	simulate = settings->emit;
	changed.emit = emit;
	changed.recall = recall;
	changed.info = infos[index];
	changed.trust = trusts[index];
	return __real_core_create(&changed, now_us);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static int take_down(void **state __attribute__((unused)))
{
	if (network != NULL)
		network_destroy(network);
	network = NULL;
	for (unsigned int i = 0; i < NODES_MAX; i++) {
		trust_destroy(trusts[i]);
		trusts[i] = NULL;
	}
	survey_loss = 0;
	memset(infos, 0, sizeof(infos));
	topology.node_count = topology.link_count = 0;
	return 0;
}

static void join(unsigned int a, unsigned int b, double rate_bps, int64_t delay_us)
{
	links[topology.link_count++] =
		(struct topology_link){{a - 1, b - 1}, {rate_bps, rate_bps}, delay_us};
	topology.node_count = MAX(topology.node_count, MAX(a, b));
}

static void run(int64_t duration_us)
{
	network_run(network, network->now_us + duration_us);
}

static void start(uint64_t seed)
{
	assert_true(sodium_init() >= 0);
	policy.parameters = parameters_default();
	network = network_create(&topology, &policy, seed);
	for (unsigned int i = 1; i <= topology.node_count; i++)
		node_start(node(i));
	run(3 * SEC);
}

static void start_chain(unsigned int count, double rate_bps)
{
	for (unsigned int i = 1; i < count; i++)
		join(i, i + 1, rate_bps, MSEC);
	start(1);
}

static void restart(unsigned int place)
{
	node_kill_control_plane(node(place));
	node_start(node(place));
}

static uint64_t survey_bytes(void)
{
	uint64_t bytes = 0;

	for (unsigned int i = 0; i < topology.link_count; i++)
		bytes += network->links[i]->survey_bytes + network->links[i]->peer->survey_bytes;
	return bytes;
}

static uint64_t refusals(unsigned int place, enum refusal reason)
{
	return core_env(node(place)->core)->counters.refused[reason];
}

static const struct graph_link *link_of(const struct mesh_graph *graph, const struct sim_port *port)
{
	return graph_link(graph, port->node->id,
			  (struct hop){port->peer->node->id, port->number, port->peer->number});
}

static const char *name_at(unsigned int place, uint16_t id)
{
	const struct node_info *info = core_node_info(node(place)->core, id);

	return info != NULL ? info->name : "";
}

/* A tree that stays whole but loses frames, and further links, some of which are then cut. */
TEST(fifty_nodes_answer_within_three_seconds_despite_loss)
{
	for (uint64_t seed = 1; seed <= 6; seed++) {
		uint64_t random = seed;
		const struct mesh_graph *graph;

		take_down(NULL);
		for (unsigned int i = 2; i <= NODES_MAX; i++)
			join(i - 1 - below(&random, MIN(i - 1, 10)), i,
			     2e6 * (1 + below(&random, 50)), below(&random, 10 * MSEC));
		for (unsigned int i = 1; i < NODES_MAX; i += 2)
			join(i, i + 1 + below(&random, NODES_MAX - i), 10e6,
			     below(&random, 10 * MSEC));
		start(seed);
		for (unsigned int i = 0; i < topology.link_count; i++) {
			struct sim_port *port = network->links[i];

			port->loss = port->peer->loss = below(&random, 4) == 0 ? 0.1 : 0.01;
			port->cut = port->peer->cut = i >= NODES_MAX && below(&random, 3) == 0;
		}
		run(5 * SEC);
		assert_int_equal(survey_bytes(), 0);
		graph = node_survey(node(1 + below(&random, NODES_MAX)));
		assert_in_range(graph->ended_us - graph->began_us, 1, 3 * SEC);
		assert_int_equal(graph->links.count, 2 * topology.link_count);
		for (unsigned int i = 0; i < topology.link_count; i++) {
			const struct graph_link *link = link_of(graph, network->links[i]);

			assert_ptr_equal(graph_reverse(graph, link),
					 link_of(graph, network->links[i]->peer));
			assert_int_equal(link->report.state == LINK_DOWN, network->links[i]->cut);
			assert_near(link->report.rate_bps / links[i].rate_bps[0], 1, 0.01);
		}
	}
}

/* Hop by hop, the far corner alone would take 3.9 s. */
TEST(a_deep_mesh_of_slow_links_answers_within_three_seconds)
{
	const struct mesh_graph *graph;

	for (unsigned int i = 1; i <= 49; i++) {
		snprintf(infos[i - 1].name, sizeof(infos[i - 1].name), "roof %u", i);
		if (i % 7 != 0)
			join(i, i + 1, 2e7, 25 * MSEC);
		if (i <= 42)
			join(i, i + 7, 2e7, 25 * MSEC);
	}
	start(1);
	graph = node_survey(node(1));
	assert_in_range(graph->ended_us - graph->began_us, 1, 3 * SEC);
	for (uint16_t id = 1; id <= 49; id++)
		assert_int_equal(graph_node(graph, id)->state, NODE_ANSWERED);
}

TEST(silent_and_dead_nodes_are_seen_by_their_neighbours)
{
	const struct mesh_graph *graph;

	strcpy(infos[3].name, "mill");
	join(1, 2, 1e8, MSEC), join(2, 3, 1e8, MSEC), join(2, 4, 1e8, MSEC);
	start(1);
	node_kill_control_plane(node(3));
	node_power_off(node(4));
	for (int64_t wait_us = 5 * SEC; wait_us <= 700 * SEC; wait_us *= 140) {
		run(wait_us);
		graph = node_survey(node(1));
		assert_in_range(graph->ended_us - graph->began_us, 1, 3 * SEC);
		assert_int_equal(graph_node(graph, 2)->state, NODE_ANSWERED);
		assert_int_equal(graph_node(graph, 3)->state, NODE_SILENT);
		assert_int_equal(graph_node(graph, 4)->state, NODE_UNREACHABLE);
		assert_string_equal(graph_node(graph, 4)->info.name, "mill");
		assert_int_equal(link_of(graph, network->links[2])->report.state, LINK_DOWN);
	}
	assert_null(core_find_neighbor(node(2)->core, (struct hop){4}));
	node_start(node(4));
	run(10 * SEC);
	assert_int_not_equal(link_of(node_survey(node(1)), network->links[2])->report.state,
			     LINK_DOWN);
}

/* None of the 500 answers, and they must not keep node 3's neighbour from being asked. */
TEST(a_hub_with_500_links_is_listed_whole)
{
	const struct mesh_graph *graph;
	struct msg msg;

	start_chain(4, 1e8);
	for (uint16_t id = 256; id < 756; id++) {
		msg.neighbor = (struct msg_neighbor){{id, 2, 1}, {{2, 1, 0, 0, id >> 8, id}}, true};
		network_input(node(2), msg_finish(&msg, MSG_NEIGHBOR));
	}
	graph = node_survey(node(1));
	assert_int_equal(graph->nodes.count, 504);
	assert_int_equal(graph->links.count, 506);
	assert_int_equal(graph_node(graph, 4)->state, NODE_ANSWERED);
	assert_in_range(graph->ended_us - graph->began_us, 1, 3 * SEC);
}

TEST(however_often_one_asks_surveys_keep_to_a_hundredth_of_a_link)
{
	const double rate_bps = 2e5, seconds = 100;
	const struct sim_port *first;
	int64_t end_us;

	start_chain(10, rate_bps);
	first = network->links[0];
	for (end_us = network->now_us + (int64_t)seconds * SEC; network->now_us < end_us;
	     run(100 * MSEC))
		assert_int_equal(node_survey(node(1))->nodes.count, 10);
	assert_near(8.0 * (double)(first->survey_bytes + first->peer->survey_bytes) / seconds /
			    rate_bps,
		    0.01, 0.002);
}

TEST(a_backup_link_that_stands_by_is_listed_and_not_crossed)
{
	const struct mesh_graph *graph;

	join(1, 2, 1e8, MSEC), join(2, 3, 1e8, MSEC), join(1, 3, 1e8, MSEC);
	links[2].backup = true;
	start(1);
	run(60 * SEC);
	graph = node_survey(node(1));
	assert_int_equal(graph_node(graph, 3)->state, NODE_ANSWERED);
	assert_true(link_of(graph, network->links[2])->report.flags & REPORT_STANDBY);
	assert_int_equal(network->links[2]->survey_bytes, 0);
}

static void put_question(const struct msg *question)
{
	network_send(network->links[0], &question->frame);
	run(2 * MSEC);
}

TEST(a_question_that_is_repeated_or_altered_draws_no_answer)
{
	const size_t payload_at = sizeof(struct ethernet) + WIRE_HEADER_SIZE(1);
	struct msg earlier;
	uint64_t answered;

	start_chain(2, 1e8);
	node_survey(node(1));
	earlier = last_question;
	run(MSEC);
	node_survey(node(1));
	answered = network->links[0]->peer->survey_bytes;
	put_question(&last_question);
	assert_int_equal(refusals(2, REFUSED_survey_stale), 1);
	for (size_t at = payload_at; at < earlier.frame.length; at++) {
		earlier.frame.data[at] ^= 1;
		put_question(&earlier);
		earlier.frame.data[at] ^= 1;
	}
	assert_int_equal(refusals(2, REFUSED_survey_forged) + refusals(2, REFUSED_survey_malformed),
			 earlier.frame.length - payload_at);
	assert_int_equal(network->links[0]->peer->survey_bytes, answered);

	/* Two surveys' questions in turn are never the latest, and meet the rate limit. */
	for (int i = 0; i < 1000; i++)
		put_question(i % 2 ? &last_question : &earlier);
	assert_in_range(refusals(2, REFUSED_survey_rate), 600, 999);
}

static void give_identity(uint16_t id)
{
	struct credential certificate = {CREDENTIAL_CERTIFICATE, id, 1};
	struct identity identity;

	signing_key_from_seed(&authority, (uint8_t[SEED_BYTES]){0});
	signing_key_from_seed(&identity.key, (uint8_t[SEED_BYTES]){id});
	memcpy(identity.authority, authority.public_key, PUBLIC_KEY_BYTES);
	memcpy(certificate.public_key, identity.key.public_key, PUBLIC_KEY_BYTES);
	assert_true(credential_sign(&certificate, &authority, &identity.certificate));
	trusts[id - 1] = trust_create(&identity, false);
}

/* Node 2 has no identity, so it goes on relaying for node 3. */
TEST(a_revoked_node_is_neither_answered_nor_believed)
{
	struct signed_credential revocation;

	assert_true(sodium_init() >= 0);
	give_identity(1), give_identity(3);
	strcpy(infos[2].name, "stolen from the roof of the school");
	start_chain(3, 1e8);
	run(5 * SEC);
	assert_string_equal(name_at(1, 3), infos[2].name);
	assert_int_equal(graph_node(node_survey(node(1)), 3)->state, NODE_ANSWERED);
	assert_int_equal(graph_node(node_survey(node(3)), 1)->state, NODE_ANSWERED);

	/* The thief's box takes no notice of its revocation. */
	network->links[1]->cut = true;
	assert_true(credential_sign(&(struct credential){CREDENTIAL_REVOCATION, 3, 1}, &authority,
				    &revocation));
	core_learn(node(1)->core, network->now_us, &revocation);
	node_wake(node(1));
	run(15 * SEC);
	network->links[1]->cut = false;
	run(15 * SEC);
	assert_int_equal(graph_node(node_survey(node(3)), 1)->state, NODE_SILENT);
	assert_true(refusals(1, REFUSED_survey_unproven) > 0);
	assert_int_equal(graph_node(node_survey(node(1)), 3)->state, NODE_REVOKED);
	assert_string_equal(name_at(1, 3), "");
}

TEST(names_of_every_size_spread_and_follow_a_restart)
{
	start_chain(3, 1e8);
	for (int size = NODE_NAME_MAX; size >= 0; size--) {
		infos[2] = (struct node_info){.has_location = size % 2};
		memset(infos[2].name, 'a' + size % 26, size);
		if (infos[2].has_location)
			infos[2].latitude = -size,
			infos[2].longitude = 180 * UNITS_PER_DEGREE - size;
		restart(3);
		run(4 * SEC);
		if (size > 0)
			assert_memory_equal(core_node_info(node(1)->core, 3), &infos[2],
					    sizeof(infos[2]));
	}
	assert_null(core_node_info(node(1)->core, 3));
}

static uint64_t bytes_in_an_hour(const char *name)
{
	uint64_t before;

	take_down(NULL);
	snprintf(infos[0].name, sizeof(infos[0].name), "%s", name);
	start_chain(2, 1e8);
	before = network->links[0]->control_bytes;
	run(3600 * SEC);
	assert_string_equal(name_at(2, 1), name);
	return network->links[0]->control_bytes - before;
}

/* The hellos' jitter alone makes a difference of a few hundred bytes. */
TEST(a_name_costs_nothing_while_it_stays)
{
	assert_near((double)bytes_in_an_hour("a name that takes several parts of an announcement"),
		    (double)bytes_in_an_hour(""), 1000);
}

TEST(two_boxes_with_one_id_are_noticed_and_the_survivor_recovers)
{
	start_chain(4, 1e8);
	assert_false(graph_node(node_survey(node(2)), 1)->duplicate);
	node_power_off(node(4));
	node(4)->id = 1;
	node_start(node(4));
	run(10 * SEC);
	assert_true(graph_node(node_survey(node(2)), 1)->duplicate);

	strcpy(infos[0].name, "elder"), strcpy(infos[3].name, "younger");
	restart(1);
	run(5 * SEC);
	restart(4);
	run(10 * SEC);
	assert_true(core_is_yielding(node(4)->core));
	assert_string_equal(name_at(3, 1), "elder");
	node_power_off(node(1));
	run(20 * SEC);
	assert_false(core_is_yielding(node(4)->core));
	assert_string_equal(name_at(2, 1), "younger");
}

/* Returns why it failed, or NULL. */
static const char *fetch_history(uint16_t of, uint64_t ticket, double loss)
{
	const struct history_request request = {of, {.since_s = 3600}, ticket, network->now_us};
	const char *text, *why;

	node_survey(node(1));
	survey_loss = loss;
	while ((text = core_fetch_history(node(1)->core, network->now_us, &request, &why)) ==
		       NULL &&
	       why == NULL)
		run(20 * MSEC);
	survey_loss = 0;
	if (text != NULL)
		assert_string_equal(text, past);
	return why;
}

TEST(a_history_arrives_whole_over_slow_and_lossy_links_or_fails_with_a_reason)
{
	for (size_t i = 0; i + 1 < sizeof(past); i++)
		past[i] = (char)('a' + below(&chance, 26));
	start_chain(4, 256e3);
	assert_null(fetch_history(4, 1, 0));
	assert_int_equal(refusals(1, REFUSED_survey_stale), 0);
	assert_null(fetch_history(4, 2, 0.2));
	assert_non_null(strstr(fetch_history(4, 3, 1), "does not send"));
	assert_non_null(strstr(fetch_history(9, 4, 0), "not known"));
}

TEST(a_history_does_not_wake_a_backup_link)
{
	join(1, 2, 1e8, MSEC), join(2, 3, 1e8, MSEC);
	links[1].backup = true;
	start(1);
	run(60 * SEC);
	assert_non_null(strstr(fetch_history(3, 1, 0), "stands by"));
	assert_int_equal(network->links[1]->survey_bytes, 0);
}

#define EACH(test) cmocka_unit_test_teardown(test, take_down)

RUN(EACH(fifty_nodes_answer_within_three_seconds_despite_loss),
    EACH(a_deep_mesh_of_slow_links_answers_within_three_seconds),
    EACH(silent_and_dead_nodes_are_seen_by_their_neighbours),
    EACH(a_history_arrives_whole_over_slow_and_lossy_links_or_fails_with_a_reason),
    EACH(a_history_does_not_wake_a_backup_link), EACH(a_hub_with_500_links_is_listed_whole),
    EACH(however_often_one_asks_surveys_keep_to_a_hundredth_of_a_link),
    EACH(a_backup_link_that_stands_by_is_listed_and_not_crossed),
    EACH(a_question_that_is_repeated_or_altered_draws_no_answer),
    EACH(a_revoked_node_is_neither_answered_nor_believed),
    EACH(names_of_every_size_spread_and_follow_a_restart),
    EACH(a_name_costs_nothing_while_it_stays),
    EACH(two_boxes_with_one_id_are_noticed_and_the_survivor_recovers))
