/*
 * The files and frames of the releases, read by today's parsers. The expected values were read
 * off the fixtures by docs/wire-format.md, so a change to both the writer and the reader shows.
 */
#include "common/config/config.h"
#include "controlplane/core/base/message.h"
#include "controlplane/core/survey/survey_message.h"
#include "controlplane/store/keyfile.h"
#include "tests/unit/base/released.h"

#define FIXTURES "released/525c836/"
#define SECOND "released/34ceba7/"
#define PREAMBLE_BYTES 16
#define TAG_COUNT 2

static const struct route line = {3, {{2, 1, 1}, {3, 2, 1}, {4, 2, 1}}};

static struct config *load_config(const char *file)
{
	struct error error;
	struct config *config = config_load(file, &error);

	if (config == NULL)
		fail_msg("%s", error.text);
	return config;
}

/*
 * The first message of a frame that either key authenticates. Written again, its body must begin
 * as it did, or a released node could not read it.
 */
static struct message load_message(const char *name, enum message_type type)
{
	uint8_t frame[FRAME_MAX] = {0}, again[FRAME_MAX];
	size_t tagged = released_frame("525c836", name, frame) - TAG_COUNT * TAG_BYTES;
	const uint8_t *first =
		frame + sizeof(struct ethernet) + WIRE_HEADER_SIZE(0) + PREAMBLE_BYTES;
	const uint8_t *at = first;
	struct keyring keys, one = {.count = 1};
	struct message message;
	struct error error;

	assert_int_equal(keyfile_load(FIXTURES "config/key", &keys, &error), 0);
	assert_int_equal(keys.count, TAG_COUNT);
	for (unsigned int i = 0; i < keys.count; i++) {
		memcpy(one.keys[0], keys.keys[i], KEY_BYTES);
		assert_true(auth_verify(&one, frame, tagged, TAG_COUNT));
	}
	one.keys[0][0] ^= 1;
	assert_false(auth_verify(&one, frame, tagged, TAG_COUNT));

	assert_int_equal(message_decode(&message, &at, frame + tagged), DECODED_OK);
	assert_int_equal(message.type, type);
	assert_int_equal(message.extension_size, 0);
	assert_true(message_encode(&message, again, sizeof(again)) >= (size_t)(at - first));
	assert_int_equal(again[0], first[0]);
	assert_memory_equal(again + 3, first + 3, at - first - 3);
	return message;
}

static void assert_prefix(const struct prefix *prefix, const char *expected)
{
	char text[PREFIX_TEXT_SIZE];

	assert_string_equal(prefix_format(prefix, text), expected);
}

#define assert_all(...)                                                      \
	do {                                                                 \
		const bool holds[] = {__VA_ARGS__};                          \
		for (size_t nth = 0; nth < ARRAY_SIZE(holds); nth++)         \
			if (!holds[nth])                                     \
				fail_msg("condition %zu is false", nth + 1); \
	} while (0)

TEST(node_and_port_settings_keep_their_meaning)
{
	struct config *config = load_config(FIXTURES "config/every-setting.json");
	const struct port_config *ports = config->ports;
	const struct check_config *check = config->announce[1].check;

	assert_all(config->id == 77, config->port_count == 3, config->announce_count == 2);
	assert_string_equal(config->runtime_dir, "/run/braid-77");
	assert_non_null(strstr(config->key_file, FIXTURES "config/key"));
	assert_all(ports[0].role == ROLE_MESH, ports[0].kind == PORT_VDEV, ports[0].udp,
		   ports[0].rate_bps == 12500000, ports[0].channel == 36, ports[0].has_mac,
		   ports[0].static_count == 1, ports[0].static_neighbors[0].id == 2);
	assert_memory_equal(&ports[0].mac, "\2\0\0\0\0\1", 6);
	assert_memory_equal(&ports[0].static_neighbors[0].mac, "\2\0\0\0\0\2", 6);
	assert_all(ports[1].kind == PORT_INTERFACE, !ports[1].udp, ports[1].channel == 0,
		   ports[2].role == ROLE_EDGE, ports[2].kind == PORT_PCI);
	assert_string_equal(ports[1].name, "east");
	assert_string_equal(ports[1].device, "eth1");
	assert_prefix(&config->announce[0].prefix, "192.0.2.0/24");
	assert_prefix(&config->announce[1].prefix, "::/0");
	assert_all(check->interval_us == 500 * MSEC, check->failures == 2, !check->command[3]);
	assert_string_equal(check->command[2], "2001:db8::1");
	assert_all(config->echo_interval_us == 5 * MSEC, config->echo_timeout_us == 25 * MSEC);
	assert_all(config->core_count == 2, config->cores[1] == 3, config->hugepages,
		   config->buffers == 5000, config->metrics_port == 9774);
	assert_string_equal(config->metrics_address, "::1");
	config_free(config);
}

TEST(rules_keep_their_meaning)
{
	struct config *config = load_config(FIXTURES "config/every-setting.json");
	const struct rule_config *rules = config->policy.rules, *first = &rules[1];

	assert_all(rules[0].policy == POLICY_lble, config->policy.rule_count == 9);
	assert_prefix(&first->match.source, "192.0.2.0/25");
	assert_prefix(&first->match.destination, "198.51.100.0/24");
	assert_all(first->match.protocol == 6, first->match.dscp == 46,
		   first->match.source_port.first == 5, first->match.source_port.last == 5,
		   first->match.destination_port.first == 80,
		   first->match.destination_port.last == 89);
	assert_all(first->policy == POLICY_static, first->path_count == 2,
		   first->paths[0].weight == 2.5, first->paths[1].weight == 1,
		   route_equal(&first->paths[0].route, &(struct route){2, {{2}, {5}}}));
	assert_all(first->split == SPLIT_PACKET, rules[2].split == SPLIT_FLOW,
		   rules[3].split == SPLIT_FLOWLET, rules[3].has_split, !rules[4].has_split);
	assert_all(rules[2].match.protocol == 17, rules[3].match.protocol == 132,
		   rules[4].match.protocol == 1, rules[5].match.protocol == 58,
		   rules[6].match.protocol == 50);
	config_free(config);
}

/* The node that sent the requests had the file's parameters, none of them at its default. */
TEST(policies_and_parameters_keep_their_names_and_numbers)
{
	struct config *config = load_config(FIXTURES "config/every-setting.json");
	json_t *given = json_object_get(json_object_get(config->json, "policy"), "parameters");
	unsigned int compared = 0;
	const char *policy;
	json_t *values;

	json_object_foreach(given, policy, values) {
		struct route_query sent;
		char name[64];

		if (strcmp(policy, "static") == 0)
			continue;
		snprintf(name, sizeof(name), "request-%s", policy);
		sent = load_message(name, MESSAGE_REQUEST).request.query;
		assert_string_equal(policy_names[sent.policy], policy);
		for (int i = 0; i < PARAMETER_COUNT; i++) {
			json_t *value = json_object_get(values, parameter_specs[i].name);

			if (parameter_specs[i].policy != sent.policy || value == NULL)
				continue;
			assert_near(sent.parameters.values[i], json_number_value(value), 0);
			assert_near(config->policy.parameters.values[i], json_number_value(value),
				    0);
			compared++;
		}
	}
	assert_int_equal(compared, 36);
	config_free(config);
}

TEST(neighbours_messages_are_read)
{
	struct hello hello = load_message("hello", MESSAGE_HELLO).hello;

	assert_all(hello.capabilities == 0, hello.digest == 0xdbd05ad3, hello.interval_ms == 2000,
		   hello.flags == (HELLO_ACTIVE | HELLO_LEAF), hello.airtime == 0);
	assert_near(hello.tx_bps, 14929.09, 0.01);
	assert_int_equal(load_message("challenge", MESSAGE_CHALLENGE).nonce, 0x64a9a7b22a346d9d);
	assert_int_equal(load_message("response", MESSAGE_RESPONSE).nonce, 0x40f4c2112c899b8f);
}

TEST(announcements_and_summaries_are_read)
{
	struct announcement read = load_message("announcement", MESSAGE_ANNOUNCEMENT).announcement;
	struct message summary = load_message("summary", MESSAGE_SUMMARY);

	assert_all(read.key.origin == 1, read.key.instance == 0x04e3c6cd709db9e1,
		   read.key.part == 0, read.sequence == 1, read.lifetime_s == 997, read.flags == 0,
		   read.other_instance == 0, read.count == 2);
	assert_prefix(&read.prefixes[0], "198.18.1.0/24");
	assert_prefix(&read.prefixes[1], "2001:db8:1::/64");
	for (int i = 0; i < SUMMARY_BUCKETS; i++)
		assert_int_equal(summary.summary[i], i == 21 ? 0xbf4c712c : 0);
}

TEST(a_request_is_read)
{
	struct request request = load_message("request-balanced", MESSAGE_REQUEST).request;
	const struct route_query *query = &request.query;

	assert_all(query->origin == 1, query->set == 0x400, query->serial == 0x73c2,
		   query->run == 0xb3, query->flags == QUERY_OPTIONAL, query->hold_s == 4,
		   query->route.count == 0);
	assert_all(request.cost == 0, request.bound == 0, request.copies == 3, request.replies == 9,
		   request.target_count == 1, request.targets[0] == 4, request.avoid_count == 3,
		   request.avoid[2] == 0xaf8d, request.exception_count == 0);
	assert_near(request.link_cost, 6.5988, 0.0001);
	assert_near(request.hold_us_per_cost, 5182.876, 0.001);
	assert_int_equal(load_message("request-bmsr", MESSAGE_REQUEST).request.wait_ms, 21);
}

TEST(a_probe_and_a_reply_are_read)
{
	struct probe probe = load_message("probe", MESSAGE_PROBE).probe;
	struct probe reply = load_message("reply", MESSAGE_REPLY).probe;
	const struct hop_record *record = &reply.records[1];

	assert_all(probe.query.flags == (QUERY_CARRYING | QUERY_SOLE),
		   probe.query.round_trip_ms == 5, route_equal(&probe.query.route, &line),
		   probe.position == 0);
	assert_all(reply.query.flags == (QUERY_FOUND | QUERY_NEAR_END),
		   reply.query.policy == POLICY_lbdsrm, reply.position == 0,
		   route_equal(&reply.query.route, &line), reply.records[2].delay_us == 52);
	assert_all(record->rate_bps == 20e6, record->delay_us == 68, record->users == 5,
		   record->utilisation == 8.0F / 4096, record->mtu == 1700,
		   isinf(record->lifetime_s), record->state == LINK_UP);
}

TEST(a_route_error_is_read)
{
	struct notice notice = load_message("notice", MESSAGE_NOTICE).notice;

	assert_all(notice.origin == 1, notice.set == 0, notice.kind == NOTICE_RECORD,
		   route_equal(&notice.route, &line), notice.position == 0,
		   notice.record.flows == 13, notice.record.state == LINK_DOWN);
}

TEST(the_second_releases_settings_keep_their_meaning)
{
	struct config *config = load_config(SECOND "config/every-setting.json");
	const struct rule_config *rules = config->policy.rules;
	const struct port_config *ports = config->ports;
	const struct tunnel_config *dialled = &ports[4].tunnel;
	const struct prefix everything = {.family = 4}, half = {.family = 4, .length = 1};

	assert_string_equal(config->info.name, "丘の上");
	assert_all(config->info.latitude == 35500000, config->info.longitude == -139250000);
	assert_all(config->encryption == ENCRYPTION_REQUIRE, config->requires_identities,
		   strstr(config->identity_file, SECOND "config/identity-77") != NULL);
	assert_all(!ports[0].repair, !ports[0].radio_hints, ports[1].repair, !ports[3].backup,
		   ports[3].tunnel.listen == 48822, ports[4].backup, dialled->dial_count == 2,
		   dialled->dials[1].port == 500);
	assert_string_equal(dialled->dials[1].host, "2001:db8::7");
	assert_string_equal(dialled->via, "wwan0");
	assert_all(!config->announce[1].last_resort,
		   config->announce[1].check->timeout_us == 4 * SEC, config->announce[2].backup,
		   !config->status_page);
	assert_all(accept_list_allows(config->accept, &everything, 4),
		   !accept_list_allows(config->accept, &everything, 6),
		   !accept_list_allows(config->accept, &half, 4));
	assert_all(rules[10].split == SPLIT_BOND, rules[11].copies == 3);
	config_free(config);
}

/* Every byte of these must come out again, since a relay passes on what it has read. */
TEST(the_second_releases_messages_are_read_and_written_alike)
{
	static const char *const names[] = {"hello",        "challenge", "response",
					    "announcement", "summary",   "request-balanced",
					    "request-bmsr", "probe",     "reply",
					    "notice",       "node-info"};
	struct message message;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		uint8_t frame[FRAME_MAX], again[FRAME_MAX];
		const size_t size = released_frame("34ceba7", names[i], frame);
		const uint8_t *first = frame + sizeof(struct ethernet) + WIRE_HEADER_SIZE(0) +
				       PREAMBLE_BYTES,
			      *at = first;

		assert_int_equal(message_decode(&message, &at, frame + size), DECODED_OK);
		assert_int_equal(message_encode(&message, again, sizeof(again)), at - first);
		assert_memory_equal(again, first, at - first);
	}
	assert_memory_equal(message.announcement.info_piece, "\4home", 6);
}

TEST(the_second_releases_survey_is_read)
{
	struct core_env env = {.id = 1};
	struct survey_message answer;
	struct msg_frame frame;

	assert_int_equal(keyfile_load(SECOND "config/key", &env.settings.keys, &(struct error){0}),
			 0);
	frame.length = released_frame("34ceba7", "survey-answer", frame.data);
	assert_int_equal(survey_message_verify(&env, &frame, &answer), frame.length);
	assert_all(answer.kind == SURVEY_ANSWER, answer.source == 3, answer.total == 2,
		   answer.count == 2, answer.encryption == ENCRYPTION_OFF,
		   answer.links[0].hop.node == 2, answer.links[1].hop.node == 4,
		   answer.links[1].rate_bps == 20e6F);
	assert_string_equal(answer.version, "0.2.0");
	assert_string_equal(answer.links[1].port, "mesh3");
	env.id = 4;
	frame.length = released_frame("34ceba7", "survey-question", frame.data);
	assert_int_equal(survey_message_verify(&env, &frame, &answer), frame.length);
	assert_all(answer.kind == SURVEY_QUESTION, answer.source == 1,
		   route_equal(&answer.route, &line));
}

RUN(T(node_and_port_settings_keep_their_meaning), T(rules_keep_their_meaning),
    T(policies_and_parameters_keep_their_names_and_numbers), T(neighbours_messages_are_read),
    T(announcements_and_summaries_are_read), T(a_request_is_read), T(a_probe_and_a_reply_are_read),
    T(a_route_error_is_read), T(the_second_releases_settings_keep_their_meaning),
    T(the_second_releases_messages_are_read_and_written_alike),
    T(the_second_releases_survey_is_read))
