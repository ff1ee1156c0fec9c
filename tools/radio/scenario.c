#include "tools/radio/scenario.h"

#include "common/base/json_file.h"
#include "common/config/config.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#define METRES_MAX 1e6
#define BUILTINS_MAX 32

static void read_radio(struct scenario *scenario, struct field radio)
{
	struct field rate = field_member(radio, "rate_mbps");
	double mbps = field_number(rate, 1, 11, 2);

	field_object(radio, NAMES("rate_mbps", "rts_cts", "rts_attempts", "propagation", "range_m",
				  "sense_range_m", "signal_noise_db", "queue_packets", "queue_s"));
	if (mbps != 1 && mbps != 2 && mbps != 5.5 && mbps != 11)
		field_fail(rate, "802.11b has no such rate; use 1, 2, 5.5 or 11");
	scenario->rate_mbps = mbps;
	scenario->rts_cts = field_boolean(field_member(radio, "rts_cts"), true);
	scenario->rts_attempts = field_integer(field_member(radio, "rts_attempts"), 1, 1000000, 7);
	scenario->propagation = field_choice(field_member(radio, "propagation"),
					     NAMES("two-ray", "free-space"), PROPAGATION_TWO_RAY);
	scenario->range_m = field_number(field_member(radio, "range_m"), 1, 1e5, 250);
	scenario->sense_range_m = field_number(field_member(radio, "sense_range_m"),
					       scenario->range_m, METRES_MAX, scenario->range_m);
	scenario->signal_noise_db = field_number(field_member(radio, "signal_noise_db"), 0, 20, 0);
	scenario->queue_packets = field_integer(field_member(radio, "queue_packets"), 1, 10000, 50);
	scenario->queue_s =
		field_number(field_member(radio, "queue_s"), 0.01, SECONDS_MAX, SECONDS_MAX);
}

static struct point read_point(struct field field, double least)
{
	if (field.value != NULL && field_array(field, 2) != 2)
		field_fail(field, "must be two numbers of metres, as [x, y]");
	return (struct point){field_number(field_item(field, 0), least, METRES_MAX, 0),
			      field_number(field_item(field, 1), least, METRES_MAX, 0)};
}

static void read_nodes(struct scenario *scenario, struct field nodes)
{
	struct field positions = field_member(nodes, "positions"),
		     grid = field_member(nodes, "grid"), gateways = field_member(nodes, "gateways");
	unsigned int count = field_array(positions, SCENARIO_NODES_MAX);

	field_object(nodes, NAMES("positions", "grid", "random", "area_m", "gateways"));
	for (unsigned int i = 0; i < count; i++)
		scenario->positions[i] = read_point(field_item(positions, i), 0);
	if (field_object(grid, NAMES("columns", "rows", "spacing_m"))) {
		unsigned int columns = field_integer(field_required(grid, "columns"), 1, 1000, 1);
		unsigned int rows = field_integer(field_required(grid, "rows"), 1,
						  (SCENARIO_NODES_MAX - count) / columns, 0);
		double spacing_m = field_number(field_required(grid, "spacing_m"), 1, 1e5, 1);

		for (unsigned int row = 0; row < rows; row++)
			for (unsigned int column = 0; column < columns; column++)
				scenario->positions[count++] =
					(struct point){column * spacing_m, row * spacing_m};
	}
	scenario->placed_count = count;
	scenario->node_count = count + field_integer(field_member(nodes, "random"), 0,
						     SCENARIO_NODES_MAX - count, 0);
	if (scenario->node_count < 2)
		field_fail(nodes, "needs two nodes or more; give positions, grid or random");
	scenario->gateway_count = field_array(gateways, SCENARIO_GATEWAYS_MAX);
	for (unsigned int i = 0; i < scenario->gateway_count; i++)
		scenario->gateways[i] =
			field_integer(field_item(gateways, i), 1, scenario->node_count, 1);
}

static void read_area(struct scenario *scenario, struct field nodes)
{
	bool moving = scenario->movement != MOVEMENT_NONE;

	if (moving || scenario->node_count > scenario->placed_count)
		field_required(nodes, "area_m");
	scenario->area_m = read_point(field_member(nodes, "area_m"), 1);
	for (unsigned int i = 0; i < scenario->placed_count && moving; i++)
		if (scenario->positions[i].x > scenario->area_m.x ||
		    scenario->positions[i].y > scenario->area_m.y)
			field_fail(field_member(nodes, "area_m"),
				   "does not hold node %u, which is to move within it", i + 1);
}

static void read_movement(struct scenario *scenario, struct field movement)
{
	if (!field_object(movement, NAMES("model", "max_speed_mps", "pause_s", "leg_s")))
		return;
	scenario->movement = field_choice(field_required(movement, "model"),
					  NAMES("none", "waypoint", "walk"), MOVEMENT_NONE);
	scenario->max_speed_mps =
		field_number(field_member(movement, "max_speed_mps"), 0.1, 100, 5);
	scenario->pause_s = field_number(field_member(movement, "pause_s"), 0, SECONDS_MAX, 0);
	scenario->leg_s = field_number(field_member(movement, "leg_s"), 0.1, SECONDS_MAX, 30);
}

static unsigned int read_destination(const struct scenario *scenario, struct field to)
{
	if (!json_is_string(to.value))
		return field_integer(to, 1, scenario->node_count, ANY_NODE);
	field_choice(to, NAMES("gateway"), 0);
	if (scenario->gateway_count >= scenario->node_count)
		field_fail(to, "is a gateway, but every node is one; add some that are not");
	if (scenario->gateway_count == 0)
		field_fail(to, "there is no gateway; list some in nodes.gateways");
	return ANY_GATEWAY;
}

static bool is_gateway(const struct scenario *scenario, unsigned int node)
{
	for (unsigned int i = 0; i < scenario->gateway_count; i++)
		if (scenario->gateways[i] == node)
			return true;
	return false;
}

static struct flow_group read_group(const struct scenario *scenario, struct field field)
{
	struct field kbps = field_member(field, "kbps"),
		     pace = field_member(field, "packets_per_second");
	struct flow_group group;

	field_object(field, NAMES("from", "to", "near", "both_ways", "count", "kbps",
				  "packets_per_second", "start_s", "mean_duration_s"));
	if ((kbps.value == NULL) == (pace.value == NULL))
		field_fail(field, "needs one of kbps and packets_per_second");
	group = (struct flow_group){
		.from = field_integer(field_member(field, "from"), 1, scenario->node_count,
				      ANY_NODE),
		.to = read_destination(scenario, field_member(field, "to")),
		.near = field_integer(field_member(field, "near"), 1, scenario->node_count,
				      ANY_NODE),
		.both_ways = field_boolean(field_member(field, "both_ways"), false),
		.count = field_integer(field_member(field, "count"), 1, 1000, 1),
		.packets_per_second = field_number(pace, 0.01, 10000,
						   field_number(kbps, 0.1, 11000, 1) * 1000 / 8 /
							   scenario->packet_bytes),
		.start_s = field_number(field_member(field, "start_s"), 0, SECONDS_MAX, 0),
		.mean_duration_s =
			field_number(field_member(field, "mean_duration_s"), 1, SECONDS_MAX, 0),
	};
	if (group.from != ANY_NODE && group.from == group.to)
		field_fail(field, "goes from node %u to itself", group.from);
	if (group.to == ANY_GATEWAY && is_gateway(scenario, group.from))
		field_fail(field, "goes to a gateway from node %u, which is one", group.from);
	if (group.near != ANY_NODE && (group.to != ANY_GATEWAY || group.from != ANY_NODE ||
				       !is_gateway(scenario, group.near)))
		field_fail(field_member(field, "near"),
			   "must name a gateway, in a flow to \"gateway\" that has no \"from\"");
	return group;
}

static void read_traffic(struct scenario *scenario, struct field traffic)
{
	struct field flows = field_required(traffic, "flows");
	struct rule_config *rule = &scenario->policy->rules[0];

	field_object(traffic, NAMES("packet_bytes", "setup_packets_per_second", "split", "flows"));
	scenario->packet_bytes = field_integer(field_member(traffic, "packet_bytes"),
					       PACKET_BYTES_LEAST, PACKET_BYTES_MOST, 512);
	scenario->setup_packets_per_second =
		field_number(field_member(traffic, "setup_packets_per_second"), 0, 100, 0);
	rule->has_split = field_member(traffic, "split").value != NULL;
	rule->split = field_choice(field_member(traffic, "split"), NAMES("flowlet", "packet"), 0)
			      ? SPLIT_PACKET
			      : SPLIT_FLOWLET;
	scenario->group_count = field_array(flows, SCENARIO_GROUPS_MAX);
	if (scenario->group_count == 0)
		field_fail(flows, "is empty; give at least one flow");
	for (unsigned int i = 0; i < scenario->group_count; i++)
		scenario->groups[i] = read_group(scenario, field_item(flows, i));
}

static void read_scenario(struct scenario *scenario, struct field root)
{
	struct field policy = field_member(root, "policy");

	field_object(root, NAMES("description", "radio", "nodes", "movement", "traffic",
				 "setup_seconds", "seconds", "policy"));
	field_string(field_member(root, "description"), 1000, NULL);
	read_radio(scenario, field_member(root, "radio"));
	read_nodes(scenario, field_required(root, "nodes"));
	read_movement(scenario, field_member(root, "movement"));
	read_area(scenario, field_member(root, "nodes"));
	field_object(policy, NAMES("parameters"));
	policy_config_read(scenario->policy, policy, 0);
	read_traffic(scenario, field_required(root, "traffic"));
	scenario->setup_s = field_number(field_member(root, "setup_seconds"), 0, SECONDS_MAX, 20);
	scenario->seconds =
		field_number(field_member(root, "seconds"), SECONDS_LEAST, SECONDS_MAX, 100);
}

/* Walks one step along a dotted path. Objects that are missing are made. */
static json_t *descend(json_t *parent, const char *key)
{
	char *end;
	size_t index = strtoul(key, &end, 10);

	if (json_is_array(parent))
		return *end == '\0' ? json_array_get(parent, index) : NULL;
	if (json_object_get(parent, key) == NULL)
		json_object_set_new(parent, key, json_object());
	return json_object_get(parent, key);
}

static int apply_change(json_t *json, const char *change, struct error *error)
{
	const char *equals = strchr(change, '=');
	char path[256], *key = path, *dot;
	json_t *value;

	if (equals == NULL || equals - change >= (ptrdiff_t)sizeof(path))
		return error_set(error, "--set: \"%s\" is not PATH=VALUE, as movement.pause_s=20",
				 change);
	snprintf(path, sizeof(path), "%.*s", (int)(equals - change), change);
	for (; json != NULL && (dot = strchr(key, '.')) != NULL; key = dot + 1) {
		*dot = '\0';
		json = descend(json, key);
	}
	value = json_loads(equals + 1, JSON_DECODE_ANY, NULL);
	if (json_object_set_new(json, key, value != NULL ? value : json_string(equals + 1)) < 0)
		return error_set(error, "--set: \"%s\" does not lead to a setting of the scenario",
				 change);
	return 0;
}

static json_t *load_json(const char *source, struct error *error)
{
	const char *names[BUILTINS_MAX + 1] = {0};
	char advice[384];

	if (strchr(source, '/') != NULL)
		return json_file_load(source, error);
	for (size_t i = 0; i < BUILTINS_MAX && builtin_scenarios[i].name != NULL; i++) {
		const char *text = builtin_scenarios[i].text;

		names[i] = builtin_scenarios[i].name;
		if (strcmp(source, names[i]) == 0)
			return json_file_parse(source, text, strlen(text), error);
	}
	if (access(source, F_OK) == 0)
		return json_file_load(source, error);
	suggest(advice, sizeof(advice), source, names);
	error_set(error, "\"%s\" is neither a file nor a built-in scenario; %s", source, advice);
	return NULL;
}

struct scenario *scenario_load(const char *source, const char *const *changes, struct error *error)
{
	struct document document = {.file = source, .error = error};
	struct scenario *scenario = xcalloc(1, sizeof(*scenario));
	json_t *json = load_json(source, error);

	scenario->policy = xcalloc(1, sizeof(*scenario->policy));
	document.failed = json == NULL;
	for (; !document.failed && *changes != NULL; changes++)
		document.failed = apply_change(json, *changes, error) < 0;
	if (!document.failed)
		read_scenario(scenario, field_root(&document, json));
	json_decref(json);
	if (!document.failed)
		return scenario;
	scenario_free(scenario);
	return NULL;
}

void scenario_free(struct scenario *scenario)
{
	policy_config_free(scenario->policy);
	free(scenario->policy);
	free(scenario);
}
