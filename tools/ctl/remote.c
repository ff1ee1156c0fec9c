/* Commands that ask a running node one thing. */
#include "tools/ctl/remote.h"

#include "tools/ctl/topology.h"

#include <stdlib.h>
#include <unistd.h>

#define CLEAR_SCREEN "\033[H\033[2J"

static json_t *ask_to_show(const struct invocation *call, const char *subject)
{
	return client_ask(call, json_pack("{ss so}", "command", "show", "subject",
					  json_from_argument(subject)));
}

static int finish(json_t *answer)
{
	json_decref(answer);
	return answer != NULL ? EXIT_SUCCESS : EXIT_FAILURE;
}

static void add_option(json_t *object, const char *key, const struct invocation *call,
		       enum ctl_option option)
{
	if (call->given[option] > 0)
		json_object_set_new(object, key, json_from_argument(option_value(call, option)));
}

int command_show(const struct invocation *call)
{
	json_t *answer;

	if (call->given[OPTION_mesh] > 0)
		return command_show_mesh(call);
	answer = ask_to_show(call, call->arguments[0]);
	if (answer != NULL && call->json)
		render_json(answer);
	else if (answer != NULL)
		render_subject(call->arguments[0], answer);
	return finish(answer);
}

int command_top(const struct invocation *call)
{
	static const char *const subjects[] = {"paths", "neighbors", "ports"};

	for (long left = option_count(call); left != 0; left--) {
		json_t *answers[ARRAY_SIZE(subjects)];

		for (size_t i = 0; i < ARRAY_SIZE(subjects); i++) {
			answers[i] = ask_to_show(call, subjects[i]);
			if (answers[i] == NULL)
				return EXIT_FAILURE;
		}
		if (isatty(STDOUT_FILENO))
			fputs(CLEAR_SCREEN "braid, every second. Ctrl-C ends it.\n\n", stdout);
		for (size_t i = 0; i < ARRAY_SIZE(subjects); i++) {
			render_subject(subjects[i], answers[i]);
			putchar('\n');
			json_decref(answers[i]);
		}
		fflush(stdout);
		if (left != 1)
			sleep(1);
	}
	return EXIT_SUCCESS;
}

int command_drain(const struct invocation *call)
{
	const char *port = call->arguments[0], *node = port != NULL ? call->arguments[1] : NULL;

	if ((port == NULL) != (call->given[OPTION_all] > 0)) {
		log_line("usage: braidctl drain PORT [NODE] [--undo] | drain --all [--undo]");
		return EXIT_USAGE;
	}
	return finish(client_ask(
		call, json_pack("{ss so* so* sb sb}", "command", "drain", "port", json_string(port),
				"node", node != NULL ? json_from_node(node) : NULL, "all",
				port == NULL, "undo", call->given[OPTION_undo] > 0)));
}

int command_forget(const struct invocation *call)
{
	return finish(client_ask(call, json_pack("{ss so}", "command", "forget", "node",
						 json_from_node(call->arguments[0]))));
}

int command_set(const struct invocation *call)
{
	json_t *request;

	if (strcmp(call->arguments[0], "link") != 0 ||
	    call->given[OPTION_rate_mbps] + call->given[OPTION_signal_dbm] == 0) {
		log_line("usage: braidctl set link PORT NODE [--rate-mbps N] [--signal-dbm N]");
		return EXIT_USAGE;
	}
	request = json_pack("{ss so* so}", "command", "set-link", "port",
			    json_string(call->arguments[1]), "node",
			    json_from_node(call->arguments[2]));
	add_option(request, "rate_mbps", call, OPTION_rate_mbps);
	add_option(request, "signal_dbm", call, OPTION_signal_dbm);
	return finish(client_ask(call, request));
}

static void render_test(const json_t *answer)
{
	const double send = json_number_value(json_object_get(answer, "send_mbps"));
	const double rate = json_number_value(json_object_get(answer, "configured_mbps"));
	const json_t *receive = json_object_get(answer, "receive_mbps");
	const json_int_t node = json_integer_value(json_object_get(answer, "node"));

	say("To node %lld: %.1f Mbit/s, while the hosts offered %.1f.", node, send,
	    json_number_value(json_object_get(answer, "hosts_send_mbps")));
	if (json_is_number(receive))
		say("From node %lld: %.1f Mbit/s.", node, json_number_value(receive));
	else
		say("From node %lld: not measured. It must run release 0.3.0 or later.", node);
	if (rate > 0)
		say("The port's rate_mbps is %g%s.", rate,
		    send > 0.95 * rate ? ", and braid sends no faster than that" : "");
}

int command_test(const struct invocation *call)
{
	json_t *answer = client_ask(call, json_pack("{ss so* so}", "command", "test", "port",
						    json_string(call->arguments[0]), "node",
						    json_from_node(call->arguments[1])));

	if (answer != NULL && call->json)
		render_json(answer);
	else if (answer != NULL)
		render_test(answer);
	return finish(answer);
}

static void render_trace(const json_t *answer)
{
	const json_t *rule = json_object_get(answer, "rule"), *path;
	const char *prefix = json_string_value(json_object_get(answer, "prefix"));
	size_t i;

	if (prefix != NULL)
		printf("Prefix %s. ", prefix);
	if (json_is_integer(rule))
		printf("policy.rules[%lld] matches", json_integer_value(rule));
	else
		fputs("The default applies", stdout);
	printf(": %s.\n", json_string_value(json_object_get(answer, "policy")));
	json_array_foreach(json_object_get(answer, "paths"), i, path)
		render_hops(path);
}

/* Succeeds only if some path is up, so that a script can test for that. */
static int trace(const struct invocation *call, json_t *request)
{
	json_t *answer = client_ask(call, request), *path;
	int status = EXIT_FAILURE;
	size_t i;

	if (answer != NULL && call->json)
		render_json(answer);
	else if (answer != NULL)
		render_trace(answer);
	json_array_foreach(json_object_get(answer, "paths"), i, path) {
		const char *state = json_string_value(json_object_get(path, "state"));

		if (strcmp(state, "up") == 0 || strcmp(state, "backup") == 0)
			status = EXIT_SUCCESS;
	}
	json_decref(answer);
	return status;
}

int command_ping(const struct invocation *call)
{
	return trace(call, json_pack("{ss so}", "command", "trace", "node",
				     json_from_node(call->arguments[0])));
}

int command_trace(const struct invocation *call)
{
	json_t *packet = json_pack("{so}", "destination", json_from_argument(call->arguments[0]));

	add_option(packet, "source", call, OPTION_source);
	add_option(packet, "protocol", call, OPTION_protocol);
	add_option(packet, "source_port", call, OPTION_source_port);
	add_option(packet, "destination_port", call, OPTION_destination_port);
	add_option(packet, "dscp", call, OPTION_dscp);
	return trace(call, json_pack("{ss so}", "command", "trace", "packet", packet));
}
