/* braid-radio. */
#include "common/base/columns.h"
#include "common/base/options.h"
#include "common/config/config.h"
#include "tools/radio/experiment.h"

#include <getopt.h>
#include <math.h>
#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#define CHANGES_MAX 64
#define CHANGE_SIZE 64

static const char help[] =
	"Usage: braid-radio SCENARIO [OPTION]...\n\n"
	"Runs braid, or a protocol to compare it with, over ns-3's model of 802.11.\n"
	"SCENARIO is a JSON file or a built-in name.\n\n"
	"  --policy NAME     one of braid's (balanced), or ns-3's dsr, aodv or olsr\n"
	"  --seed N          the same seed gives the same output (1)\n"
	"  --seconds N       of traffic, after set-up\n"
	"  --packet-size B   bytes of UDP payload\n"
	"  --set PATH=VALUE  change the scenario, as movement.pause_s=20; may be repeated\n"
	"  --json            print JSON, with every flow\n"
	"  --list            name the built-in scenarios\n"
	"  --show            print a built-in scenario, to start one of your own from\n"
	"  -h, --help        show this text\n"
	"  -V, --version     show the version\n";

static const char *const baseline_names[] = {
	[ROUTING_DSR] = "dsr", [ROUTING_AODV] = "aodv", [ROUTING_OLSR] = "olsr"};

struct request {
	struct experiment experiment;
	const char *policy_name;
	enum policy_id policy;
	bool json, show;
	unsigned int change_count;
	const char *changes[CHANGES_MAX + 1];
	char seconds[CHANGE_SIZE], packet_size[CHANGE_SIZE];
};

/* `static` needs paths, which a scenario does not give. */
static void choose_policy(struct request *request)
{
	const char *choices[POLICY_COUNT + ARRAY_SIZE(baseline_names)] = {0};
	struct error error;
	char advice[384];
	size_t count = 0;

	for (request->policy = 0; request->policy < POLICY_COUNT; request->policy++)
		if (request->policy != POLICY_static &&
		    strcmp(request->policy_name,
			   choices[count++] = policy_names[request->policy]) == 0)
			return;
	for (enum routing routing = ROUTING_DSR; routing <= ROUTING_OLSR; routing++) {
		request->experiment.routing = routing;
		if (strcmp(request->policy_name, choices[count++] = baseline_names[routing]) == 0)
			return;
	}
	suggest(advice, sizeof(advice), request->policy_name, choices);
	error_set(&error, "--policy: \"%s\" cannot be simulated; %s", request->policy_name, advice);
	refuse(&error);
}

static void add_change(struct request *request, const char *change)
{
	if (request->change_count == CHANGES_MAX)
		refuse(&(struct error){
			"too many changes: give at most 64, or write a scenario file"});
	request->changes[request->change_count++] = change;
}

static uint32_t whole_number(const char *option, const char *text, double least, double most)
{
	double value = option_number(option, text, least, most);
	struct error error;

	if (value == floor(value))
		return (uint32_t)value;
	error_set(&error, "--%s: \"%s\" is not a whole number", option, text);
	refuse(&error);
}

static _Noreturn void list_scenarios(void)
{
	for (const struct builtin_scenario *builtin = builtin_scenarios; builtin->name != NULL;
	     builtin++)
		puts(builtin->name);
	exit(EXIT_SUCCESS);
}

static _Noreturn void show_scenario(const char *name)
{
	struct error error;

	for (const struct builtin_scenario *builtin = builtin_scenarios; builtin->name != NULL;
	     builtin++) {
		if (strcmp(name, builtin->name) == 0) {
			fputs(builtin->text, stdout);
			exit(EXIT_SUCCESS);
		}
	}
	error_set(&error, "--show: \"%s\" is not a built-in scenario; see --list", name);
	refuse(&error);
}

static void parse_options(int argc, char **argv, struct request *request)
{
	static const struct option known[] = {
		{"policy", 1, NULL, 'p'},
		{"seed", 1, NULL, 's'},
		{"seconds", 1, NULL, 't'},
		{"packet-size", 1, NULL, 'b'},
		{"set", 1, NULL, 'c'},
		{"json", 0, NULL, 'j'},
		{"list", 0, NULL, 'l'},
		{"show", 0, NULL, 'w'},
		{"help", 0, NULL, 'h'},
		{"version", 0, NULL, 'V'},
		{0},
	};
	int option;

	while ((option = getopt_long(argc, argv, "hV", known, NULL)) != -1) {
		switch (option) {
		case 'p':
			request->policy_name = optarg;
			break;
		case 's':
			request->experiment.seed = whole_number("seed", optarg, 0, UINT32_MAX);
			break;
		case 't':
			snprintf(request->seconds, CHANGE_SIZE, "seconds=%.9g",
				 option_number("seconds", optarg, SECONDS_LEAST, SECONDS_MAX));
			add_change(request, request->seconds);
			break;
		case 'b':
			snprintf(request->packet_size, CHANGE_SIZE, "traffic.packet_bytes=%u",
				 whole_number("packet-size", optarg, PACKET_BYTES_LEAST,
					      PACKET_BYTES_MOST));
			add_change(request, request->packet_size);
			break;
		case 'c':
			add_change(request, optarg);
			break;
		case 'j':
			request->json = true;
			break;
		case 'l':
			list_scenarios();
		case 'w':
			request->show = true;
			break;
		case 'h':
		case 'V':
			fputs(option == 'h' ? help : "braid-radio " BRAID_VERSION "\n", stdout);
			exit(EXIT_SUCCESS);
		default:
			exit(2);
		}
	}
	if (argc - optind != 1)
		refuse(&(struct error){"usage: braid-radio SCENARIO [OPTION]...; see --help"});
	choose_policy(request);
}

/* With nothing to go by, each figure is 0. */
static json_t *describe_flow(const struct scenario *scenario, const struct flow_outcome *flow)
{
	double received = (double)flow->received;

	return json_pack("{sIsIsfsfsf}", "sent", (json_int_t)flow->sent, "received",
			 (json_int_t)flow->received, "goodput_kbps",
			 8e-3 * received * scenario->packet_bytes / scenario->seconds,
			 "delivery_ratio", received / (double)MAX(flow->sent, 1), "delay_ms",
			 1e3 * flow->delay_s / MAX(received, 1));
}

static json_t *describe_tally(const struct tally *tally)
{
	return json_pack(
		"{sIsIsIsIsIsIsI}", "control_bytes", (json_int_t)tally->control_bytes,
		"control_frames", (json_int_t)tally->control_frames, "discoveries",
		(json_int_t)tally->discoveries, "collisions", (json_int_t)tally->collisions,
		"retry_drops", (json_int_t)tally->retry_drops, "queue_drops",
		(json_int_t)tally->queue_drops, "split_packets", (json_int_t)tally->split_packets);
}

static json_t *describe(const struct request *request, const struct outcome *outcome)
{
	const struct scenario *scenario = request->experiment.scenario;
	json_t *report = json_pack("{sssIsfsi}", "policy", request->policy_name, "seed",
				   (json_int_t)request->experiment.seed, "seconds",
				   scenario->seconds, "packet_bytes", scenario->packet_bytes);
	json_t *flows = json_array();
	struct flow_outcome all = {0};

	for (const struct flow_outcome *flow = outcome->flows;
	     flow < outcome->flows + outcome->flow_count; flow++) {
		json_t *row = json_pack("{siso}", "from", flow->from, "to",
					flow->to == ANY_GATEWAY ? json_string("gateway")
								: json_integer(flow->to));

		json_object_update_new(row, describe_flow(scenario, flow));
		json_array_append_new(flows, row);
		all.sent += flow->sent;
		all.received += flow->received;
		all.delay_s += flow->delay_s;
	}
	json_object_update_new(report, describe_flow(scenario, &all));
	json_object_update_new(report, describe_tally(&outcome->whole));
	json_object_set_new(report, "setup", describe_tally(&outcome->setup));
	if (outcome->lifetime_count > 0)
		json_object_set_new(report, "lifetime_error", json_real(outcome->lifetime_error));
	json_object_set_new(report, "flows", flows);
	return report;
}

static void print_report(json_t *report, bool as_json)
{
	static const struct column columns[] = {{"policy", "POLICY"},
						{"goodput_kbps", "GOODPUT KBIT/S", COLUMN_DECIMAL},
						{"delivery_ratio", "DELIVERED", COLUMN_PERCENT},
						{"delay_ms", "DELAY MS", COLUMN_DECIMAL},
						{"control_bytes", "CONTROL BYTES", COLUMN_INTEGER},
						{"discoveries", "DISCOVERIES", COLUMN_INTEGER},
						{"collisions", "COLLISIONS", COLUMN_INTEGER},
						{NULL}};
	json_t *rows = json_pack("[o]", report);

	if (as_json) {
		json_dumpf(report, stdout, JSON_INDENT(1) | JSON_REAL_PRECISION(9));
		putchar('\n');
	} else {
		columns_print(columns, rows, "");
	}
	json_decref(rows);
}

int main(int argc, char **argv)
{
	static struct request request = {.experiment.seed = 1, .policy_name = "balanced"};
	struct error error = {"cannot start libsodium"};
	struct outcome outcome = {0};
	struct scenario *scenario;

	parse_options(argc, argv, &request);
	if (request.show)
		show_scenario(argv[optind]);
	if (sodium_init() < 0 ||
	    (scenario = scenario_load(argv[optind], request.changes, &error)) == NULL)
		refuse(&error);
	if (request.experiment.routing == ROUTING_BRAID)
		scenario->policy->rules[0].policy = request.policy;
	request.experiment.scenario = scenario;
	experiment_run(&request.experiment, &outcome);
	print_report(describe(&request, &outcome), request.json);
	/* Not exit(), which would run ns-3's destructors on a simulation that still stands. */
	_exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}
