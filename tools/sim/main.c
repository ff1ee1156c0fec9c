/* braid-sim. */
#include "common/base/columns.h"
#include "common/base/json_file.h"
#include "common/base/options.h"
#include "common/map/exports.h"
#include "tools/sim/demands.h"
#include "tools/sim/what_if.h"

#include <getopt.h>
#include <sodium.h>
#include <stdlib.h>

#define SHORTFALLS_LISTED 20

static const char help[] =
	"Usage: braid-sim TOPOLOGY DEMANDS [OPTION]...\n"
	"       braid-sim TOPOLOGY --each MBPS [OPTION]...\n\n"
	"Runs braid's protocol on a mesh in virtual time, under fixed demands. TOPOLOGY is "
	"NetJSON,\n"
	"or a file from Meshviewer, HopGlass or meshnet-lab.\n\n"
	"  --each MBPS          every node offers this to the gateways, in place of DEMANDS\n"
	"  --policy NAME        balanced by default; repeat it, or say \"all\", to compare\n"
	"  --config FILE        take policy.default and policy.parameters from this file\n"
	"  --seconds N          simulated time (60)\n"
	"  --seed N             the same seed gives the same output (1)\n"
	"  --default-rate MBPS  for links whose rate is not given (100)\n"
	"  --gateway A          make a node a gateway; may be repeated\n"
	"  --add-link A,B,MBPS  add a link between two nodes; may be repeated\n"
	"  --fail-link A,B      cut the links between two nodes; may be repeated\n"
	"  --fail-node A        switch a node off; may be repeated\n"
	"  --fail-at SECONDS    when (a third of the run)\n"
	"  --survey A           at the end, let a node survey the mesh, and report the cost\n"
	"  --draw FILE          the first policy's loads, as .svg, .png, .pdf or .dot\n"
	"  --json               print JSON, with every link and path\n"
	"  -h, --help           show this text\n"
	"  -V, --version        show the version\n";

struct request {
	struct experiment experiment;
	bool chosen[POLICY_COUNT];
	unsigned int policy_count;
	enum policy_id policies[POLICY_COUNT];
	double default_rate_mbps;
	const char *config_file, *drawing;
	bool json;
	double each_mbps;
	unsigned int change_count;
	struct what_if changes[FAILURES_MAX];
};

/* `static` needs paths, which a topology does not give. */
static void choose_policy(struct request *request, const char *name)
{
	const char *choices[POLICY_COUNT + 1] = {"all"};
	bool known = false;
	struct error error;
	char advice[384];
	size_t count = 1;

	for (enum policy_id policy = 0; policy < POLICY_COUNT; policy++) {
		if (policy == POLICY_static)
			continue;
		choices[count++] = policy_names[policy];
		if (strcmp(name, "all") != 0 && strcmp(name, policy_names[policy]) != 0)
			continue;
		known = true;
		if (!request->chosen[policy])
			request->policies[request->policy_count++] = policy;
		request->chosen[policy] = true;
	}
	if (known)
		return;
	suggest(advice, sizeof(advice), name, choices);
	error_set(&error, "--policy: \"%s\" cannot be simulated; %s", name, advice);
	refuse(&error);
}

static void add_change(struct request *request, enum what_if_kind kind)
{
	if (request->change_count == ARRAY_SIZE(request->changes))
		refuse(&(struct error){
			"too many failures, new links and gateways: give at most 64"});
	request->changes[request->change_count++] = (struct what_if){kind, optarg};
}

static void parse_options(int argc, char **argv, struct request *request)
{
	static const struct option known[] = {
		{"policy", 1, NULL, 'p'},
		{"config", 1, NULL, 'c'},
		{"seconds", 1, NULL, 't'},
		{"seed", 1, NULL, 's'},
		{"default-rate", 1, NULL, 'r'},
		{"each", 1, NULL, 'e'},
		{"gateway", 1, NULL, 'g'},
		{"add-link", 1, NULL, 'k'},
		{"fail-link", 1, NULL, 'l'},
		{"fail-node", 1, NULL, 'n'},
		{"fail-at", 1, NULL, 'a'},
		{"draw", 1, NULL, 'd'},
		{"survey", 1, NULL, 'u'},
		{"json", 0, NULL, 'j'},
		{"help", 0, NULL, 'h'},
		{"version", 0, NULL, 'V'},
		{0},
	};
	struct experiment *experiment = &request->experiment;
	int option;

	while ((option = getopt_long(argc, argv, "hV", known, NULL)) != -1) {
		switch (option) {
		case 'p':
			choose_policy(request, optarg);
			break;
		case 'c':
			request->config_file = optarg;
			break;
		case 't':
			experiment->duration_us =
				(int64_t)(SEC * option_number("seconds", optarg, 0.25, 86400));
			break;
		case 's':
			experiment->seed = (uint64_t)option_number("seed", optarg, 0, 1e15);
			break;
		case 'r':
			request->default_rate_mbps =
				option_number("default-rate", optarg, 0.01, 1e6);
			break;
		case 'a':
			experiment->failure_us =
				(int64_t)(SEC * option_number("fail-at", optarg, 0, 86400));
			break;
		case 'e':
			request->each_mbps = option_number("each", optarg, 0.001, 1e6);
			break;
		case 'g':
			add_change(request, WHAT_IF_GATEWAY);
			break;
		case 'k':
			add_change(request, WHAT_IF_NEW_LINK);
			break;
		case 'l':
			add_change(request, WHAT_IF_LINK_FAILS);
			break;
		case 'n':
			add_change(request, WHAT_IF_NODE_FAILS);
			break;
		case 'u':
			add_change(request, WHAT_IF_SURVEY);
			break;
		case 'd':
			request->drawing = optarg;
			break;
		case 'j':
			request->json = true;
			break;
		case 'h':
		case 'V':
			fputs(option == 'h' ? help : "braid-sim " BRAID_VERSION "\n", stdout);
			exit(EXIT_SUCCESS);
		default:
			exit(2);
		}
	}
	if (argc - optind != (request->each_mbps > 0 ? 1 : 2))
		refuse(&(struct error){"usage: braid-sim TOPOLOGY DEMANDS [OPTION]..., or --each "
				       "in place of DEMANDS; see --help"});
	if (experiment->failure_us < 0)
		experiment->failure_us = experiment->duration_us / 3;
	if (experiment->failure_us >= experiment->duration_us)
		refuse(&(struct error){"--fail-at is after the end of the run: raise --seconds"});
}

static int read_mesh(struct request *request, struct topology *topology, char **files,
		     struct error *error)
{
	double default_rate_bps = 1e6 * request->default_rate_mbps;

	if (export_load(topology, files[0], default_rate_bps, error) < 0)
		return -1;
	for (unsigned int i = 0; i < request->change_count; i++)
		if (what_if_apply(&request->changes[i], topology, &request->experiment,
				  default_rate_bps, error) < 0)
			return -1;
	if (request->each_mbps > 0)
		return demands_from_each(topology, 1e6 * request->each_mbps, error);
	if (demands_load(topology, files[1], error) < 0)
		return -1;
	/* The optimum that the file states is that of the mesh as it was. */
	if (request->change_count > 0)
		topology->optimum = 0;
	return 0;
}

static int read_policy(struct request *request, struct error *error)
{
	struct document document = {.file = request->config_file, .error = error};
	json_t *root = request->config_file != NULL ? json_file_load(request->config_file, error)
						    : json_object();
	struct policy_config policy;

	if (root == NULL)
		return -1;
	policy_config_read(&policy, field_member(field_root(&document, root), "policy"), 0);
	request->experiment.parameters = policy.parameters;
	if (request->policy_count == 0)
		request->policies[request->policy_count++] = policy.rules[0].policy;
	policy_config_free(&policy);
	json_decref(root);
	return document.failed ? -1 : 0;
}

/* Here every link has a port of its own, at its full rate. A real node has only so many. */
static void warn_of_port_limit(const struct topology *topology)
{
	for (unsigned int i = 0; i < topology->node_count; i++)
		if (topology->nodes[i].link_count > PORTS_MAX)
			log_line("node \"%s\" has %u links, but a real node has at most %d ports: "
				 "some of its links would have to share a port, and its rate",
				 topology->nodes[i].name, topology->nodes[i].link_count, PORTS_MAX);
}

static void print_shortfalls(const json_t *report)
{
	static const struct column columns[] = {{"source", "FROM"},
						{"target", "TO"},
						{"mbps", "WANTED MBIT/S", COLUMN_DECIMAL},
						{"delivered_mbps", "DELIVERED", COLUMN_DECIMAL},
						{NULL}};
	json_t *listed = json_array(), *demand;
	size_t short_count = 0, i;

	json_array_foreach(json_object_get(report, "demands"), i, demand)
		if (!json_equal(json_object_get(demand, "mbps"),
				json_object_get(demand, "delivered_mbps")) &&
		    short_count++ < SHORTFALLS_LISTED)
			json_array_append(listed, demand);
	if (short_count > 0) {
		printf("\n%s does not deliver %zu demand%s in full%s:\n",
		       json_string_value(json_object_get(report, "policy")), short_count,
		       short_count == 1 ? "" : "s",
		       short_count > SHORTFALLS_LISTED ? " (--json lists them all)" : "");
		columns_print(columns, listed, "  ");
	}
	json_decref(listed);
}

static void print_survey(json_t *survey)
{
	static const struct column columns[] = {
		{"nodes", "SURVEYED NODES", COLUMN_INTEGER},
		{"answered", "ANSWERED", COLUMN_INTEGER},
		{"links", "LINKS", COLUMN_INTEGER},
		{"seconds", "SECONDS", COLUMN_DECIMAL},
		{"bytes", "BYTES ON ALL LINKS", COLUMN_INTEGER},
		{"busiest_link_bytes", "ON THE BUSIEST", COLUMN_INTEGER},
		{NULL}};
	json_t *rows = json_pack("[O]", survey);

	if (json_is_null(survey)) {
		puts("\nThere was no survey, since its node is off.");
	} else if (survey != NULL) {
		putchar('\n');
		columns_print(columns, rows, "");
	}
	json_decref(rows);
}

static void print_reports(json_t *reports, bool as_json)
{
	static const struct column columns[] = {
		{"policy", "POLICY"},
		{"peak_utilisation", "BUSIEST LINK", COLUMN_PERCENT},
		{"over_optimum", "OVER OPTIMUM", COLUMN_DECIMAL},
		{"converged_seconds", "SETTLED AT S", COLUMN_DECIMAL},
		{"undelivered_mbps", "UNDELIVERED MBIT/S", COLUMN_DECIMAL},
		{"control_bytes", "CONTROL BYTES", COLUMN_INTEGER},
		{"control_share", "OF A LINK AT MOST", COLUMN_PERCENT},
		{NULL}};
	bool several = json_array_size(reports) > 1;
	json_t *whole = several ? json_pack("{sO}", "policies", reports)
				: json_incref(json_array_get(reports, 0));

	if (as_json) {
		json_dumpf(whole, stdout, JSON_INDENT(1) | JSON_REAL_PRECISION(9));
		putchar('\n');
	} else {
		columns_print(columns, reports, "");
		if (!several)
			print_shortfalls(whole);
		print_survey(json_object_get(json_array_get(reports, 0), "survey"));
	}
	json_decref(whole);
}

int main(int argc, char **argv)
{
	static struct topology topology;
	static struct request request = {
		.experiment = {.topology = &topology,
			       .seed = 1,
			       .duration_us = 60 * SEC,
			       .failure_us = -1},
		.default_rate_mbps = 100,
	};
	json_t *reports = json_array();
	struct error error = {"cannot start libsodium"};
	int result = 0;

	parse_options(argc, argv, &request);
	if (sodium_init() < 0 || read_mesh(&request, &topology, &argv[optind], &error) < 0 ||
	    read_policy(&request, &error) < 0)
		refuse(&error);
	warn_of_port_limit(&topology);
	topology_split_hubs(&topology);
	for (unsigned int i = 0; i < request.policy_count; i++) {
		request.experiment.policy = request.policies[i];
		json_array_append_new(reports, experiment_run(&request.experiment));
	}
	print_reports(reports, request.json);
	if (request.drawing != NULL)
		result = draw(&topology, json_array_get(reports, 0), request.drawing, &error);
	if (result < 0)
		log_line("%s", error.text);
	json_decref(reports);
	topology_free(&topology);
	return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
