/* The configuration's `policy` section. */
#include "common/config/config.h"

#include <netinet/in.h>
#include <stdlib.h>

const char *const split_names[] = {[SPLIT_FLOW] = "flow",
				   [SPLIT_FLOWLET] = "flowlet",
				   [SPLIT_PACKET] = "packet",
				   [SPLIT_BOND] = "bond",
				   NULL};

static void read_parameters(struct parameters *parameters, struct field section)
{
	*parameters = parameters_default();
	field_object(section, policy_names);
	for (enum policy_id policy = 0; policy < POLICY_COUNT; policy++) {
		struct field values = field_member(section, policy_names[policy]);
		const char *keys[PARAMETER_COUNT + 1] = {0};
		size_t count = 0;

		for (int i = 0; i < PARAMETER_COUNT; i++)
			if (parameter_specs[i].policy == policy)
				keys[count++] = parameter_specs[i].name;
		field_object(values, keys);
		for (int i = 0; i < PARAMETER_COUNT; i++) {
			const struct parameter_spec *spec = &parameter_specs[i];

			if (spec->policy == policy)
				parameters->values[i] =
					field_number(field_member(values, spec->name), spec->least,
						     spec->most, spec->fallback);
		}
	}
}

static int16_t read_protocol(struct field field)
{
	static const int16_t numbers[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_SCTP, IPPROTO_ICMP,
					  IPPROTO_ICMPV6};

	if (json_is_string(field.value))
		return numbers[field_choice(field, NAMES("tcp", "udp", "sctp", "icmp", "icmpv6"),
					    0)];
	return (int16_t)field_integer(field, 0, UINT8_MAX, -1);
}

static struct port_range read_port_range(struct field field)
{
	struct port_range range;

	if (!json_is_array(field.value))
		return (struct port_range){field_integer(field, 0, UINT16_MAX, 0),
					   field_integer(field, 0, UINT16_MAX, UINT16_MAX)};
	range.first = field_integer(field_item(field, 0), 0, UINT16_MAX, 0);
	range.last = field_integer(field_item(field, 1), 0, UINT16_MAX, 0);
	if (json_array_size(field.value) != 2 || range.first > range.last)
		field_fail(field, "must be a port, or a range like [5000, 5999]");
	return range;
}

void config_read_match(struct match *match, struct field field)
{
	field_object(field, NAMES("source", "destination", "protocol", "source_port",
				  "destination_port", "dscp"));
	match->source = config_read_prefix(field_member(field, "source"));
	match->destination = config_read_prefix(field_member(field, "destination"));
	match->protocol = read_protocol(field_member(field, "protocol"));
	match->dscp = (int16_t)field_integer(field_member(field, "dscp"), 0, 63, -1);
	match->source_port = read_port_range(field_member(field, "source_port"));
	match->destination_port = read_port_range(field_member(field, "destination_port"));
	if (match->source.family != 0 && match->destination.family != 0 &&
	    match->source.family != match->destination.family)
		field_fail(field, "mixes IPv4 and IPv6, so it matches nothing; write two rules");
}

static void read_path(struct static_path *path, struct field field, uint16_t self)
{
	struct field hops;
	size_t count;

	field_object(field, NAMES("hops", "weight"));
	path->weight = field_number(field_member(field, "weight"), 0, 1e9, 1);
	hops = field_required(field, "hops");
	count = field_array(hops, ROUTE_MAX_HOPS);
	if (count == 0)
		field_fail(hops, "is empty; list every node after this one, the last included");
	for (size_t i = 0; i < count; i++) {
		struct field item = field_item(hops, i);
		uint16_t node = field_integer(item, 1, NODE_ID_MAX, 0);

		if (node == self)
			field_fail(item, "is this node; list only the nodes after it");
		if (route_visits(&path->route, node))
			field_fail(item, "visits node %u twice; remove the loop", node);
		path->route.hops[path->route.count++] = (struct hop){.node = node};
	}
}

static void read_paths(struct rule_config *rule, struct field list, uint16_t self)
{
	double total = 0;

	rule->path_count = field_array(list, PATHSET_MAX_PATHS);
	rule->paths = xcalloc(rule->path_count, sizeof(*rule->paths));
	for (unsigned int i = 0; i < rule->path_count; i++) {
		read_path(&rule->paths[i], field_item(list, i), self);
		total += rule->paths[i].weight;
		for (unsigned int j = 0; j < i; j++)
			if (route_equal(&rule->paths[i].route, &rule->paths[j].route))
				field_fail(field_item(list, i),
					   "repeats paths[%u]; add up their weights", j);
	}
	if (total == 0)
		field_fail(list, "needs at least one path with a weight above 0");
}

static void read_gateways(struct gateway_list *gateways, struct field list)
{
	const size_t count = field_array(list, RULE_GATEWAYS_MAX);

	if (list.value != NULL && count == 0)
		field_fail(list, "names no node; list their ids, or leave it out for any gateway");
	for (size_t i = 0; i < count; i++) {
		const uint16_t node = field_integer(field_item(list, i), 1, NODE_ID_MAX, 0);

		if (i > 0 && gateway_list_allows(gateways, node))
			field_fail(field_item(list, i), "repeats node %u; list it once", node);
		gateways->nodes[gateways->count++] = node;
	}
}

static void read_rule(struct rule_config *rule, struct field field, uint16_t self)
{
	field_object(field, NAMES("match", "use", "split", "copies", "paths", "gateways"));
	config_read_match(&rule->match, field_required(field, "match"));
	rule->policy = field_choice(field_required(field, "use"), policy_names, POLICY_balanced);
	rule->has_split = field_member(field, "split").value != NULL;
	rule->split = field_choice(field_member(field, "split"), split_names, SPLIT_FLOWLET);
	rule->copies = field_integer(field_member(field, "copies"), 1, COPIES_MAX, 1);
	if (rule->copies > 1 && rule->has_split)
		field_fail(field_member(field, "split"),
			   "does not go with copies, which choose their own paths; remove one");
	read_gateways(&rule->gateways, field_member(field, "gateways"));
	if (rule->policy == POLICY_static && rule->gateways.count > 0)
		field_fail(field_member(field, "gateways"),
			   "does not go with \"static\", whose paths name their ends; use "
			   "\"balanced\"");
	if (rule->policy == POLICY_static)
		read_paths(rule, field_required(field, "paths"), self);
	else if (field_member(field, "paths").value != NULL)
		field_fail(field_member(field, "paths"), "goes with \"use\": \"static\" only");
}

void policy_config_read(struct policy_config *policy, struct field section, uint16_t self)
{
	struct field rules = field_member(section, "rules");
	struct field fallback = field_member(section, "default");

	field_object(section, NAMES("default", "parameters", "rules"));
	read_parameters(&policy->parameters, field_member(section, "parameters"));
	policy->rule_count = field_array(rules, RULES_MAX);
	policy->rules = xcalloc(policy->rule_count + 1, sizeof(*policy->rules));
	policy->rules[0] = (struct rule_config){
		.match = MATCH_ANY,
		.copies = 1,
		.policy = field_choice(fallback, policy_names, POLICY_balanced),
	};
	if (policy->rules[0].policy == POLICY_static)
		field_fail(fallback, "\"static\" needs paths; use it in a rule");
	for (unsigned int i = 0; i < policy->rule_count; i++)
		read_rule(&policy->rules[i + 1], field_item(rules, i), self);
}

void policy_config_free(struct policy_config *policy)
{
	for (unsigned int i = 0; policy->rules != NULL && i <= policy->rule_count; i++)
		free(policy->rules[i].paths);
	free(policy->rules);
}
