#include "tools/ctl/doctor/doctor_mesh.h"

#include "tools/ctl/doctor/doctor_cuts.h"
#include "tools/ctl/doctor/doctor_faults.h"
#include "tools/ctl/doctor/doctor_links.h"
#include "tools/ctl/doctor/doctor_routes.h"
#include "tools/ctl/doctor/findings.h"

#include <string.h>

static json_int_t id_at(const json_t *row, const char *key)
{
	return json_integer_value(json_object_get(row, key));
}

static const char *property(const json_t *node, const char *key)
{
	return text_at(json_object_get(node, "properties"), key);
}

static bool port_has_others(const json_t *state, const json_t *sender)
{
	const json_t *row;
	size_t i;

	json_array_foreach(json_object_get(state, "neighbors"), i, row)
		if (strcmp(text_at(row, "port"), text_at(sender, "port")) == 0 &&
		    strcmp(text_at(row, "mac"), text_at(sender, "mac")) != 0)
			return true;
	return false;
}

/* Where the port has other neighbours, the sender may just belong to another mesh. */
static void check_keys(json_t *findings, const json_t *state)
{
	const json_t *row;
	size_t i;

	json_array_foreach(json_object_get(state, "other_keys"), i, row)
		find(findings, port_has_others(state, row) ? ADVICE : PROBLEM,
		     json_string(
			     "if it belongs to this mesh, give both the same security.key_file, "
			     "and run `braidctl reload`"),
		     "port %s hears a neighbour with another key: %s, which says that it is node "
		     "%lld",
		     text_at(row, "port"), text_at(row, "mac"), id_at(row, "node"));
}

/* A box that has been taken away keeps its name for some hours, and its successor may share it. */
static void check_duplicates(json_t *findings, const json_t *nodes)
{
	json_t *found = json_array(), *holders = json_object(), *node;
	size_t i;

	json_array_foreach(nodes, i, node) {
		const char *id = text_at(node, "id"), *name = text_at(node, "label");
		const char *holder = text_at(holders, name);

		if (json_is_true(json_object_get(json_object_get(node, "properties"), "duplicate")))
			find(found, PROBLEM,
			     json_string("give one of them another node.id, and restart both its "
					 "planes"),
			     "duplicate id: two running boxes are both node %s", id);
		if (name[0] == '\0' || strcmp(property(node, "state"), "unreachable") == 0 ||
		    strcmp(property(node, "state"), "revoked") == 0)
			continue;
		if (holder[0] != '\0')
			find(found, PROBLEM,
			     json_string("give one of them another node.name, and run `braidctl "
					 "reload` there"),
			     "duplicate name: node %s and node %s have the same", holder, id);
		else
			json_object_set_new(holders, name, json_string(id));
	}
	json_decref(holders);
	find_some(findings, found, "duplicate ids and names");
}

/* A node that has answered with `off` is reported once, whether or not we send to it. */
static void check_clear_text(json_t *findings, const json_t *sessions, const json_t *graph)
{
	json_t *found = json_array(), *told = json_object(), *row;
	char id[24];
	size_t i;

	json_array_foreach(json_object_get(graph, "nodes"), i, row) {
		if (strcmp(property(row, "encryption"), "off") != 0)
			continue;
		json_object_set_new(told, text_at(row, "id"), json_true());
		find(found, ADVICE,
		     json_sprintf("on node %s, set security.encryption to \"prefer\", and run "
				  "`braidctl reload`",
				  text_at(row, "id")),
		     "all traffic with node %s is in clear text: its encryption is off",
		     text_at(row, "id"));
	}
	json_array_foreach(sessions, i, row) {
		snprintf(id, sizeof(id), "%lld", id_at(row, "node"));
		if (strcmp(text_at(row, "protection"), "none") == 0 &&
		    json_object_get(told, id) == NULL &&
		    json_object_get(told, text_at(graph, "router_id")) == NULL)
			find(found, ADVICE,
			     json_sprintf("upgrade node %s; or, to refuse such traffic, set "
					  "security.encryption to \"require\" here",
					  id),
			     "traffic with node %s is in clear text: %s", id, text_at(row, "why"));
	}
	json_decref(told);
	find_some(findings, found, "nodes with traffic in clear text");
}

static void check_handshakes(json_t *findings, const json_t *sessions)
{
	json_t *found = json_array(), *row;
	size_t i;

	json_array_foreach(sessions, i, row)
		if (json_is_true(json_object_get(row, "failing")) &&
		    strcmp(text_at(row, "protection"), "none") != 0)
			find(found, PROBLEM,
			     json_sprintf(
				     "see that node %lld's control plane runs, and that its keys, "
				     "identity and security.encryption agree with this node's",
				     id_at(row, "node")),
			     "traffic with node %lld is %s, and handshakes keep failing: %s",
			     id_at(row, "node"), text_at(row, "protection"), text_at(row, "why"));
	find_some(findings, found, "nodes that answer no handshake");
}

static void check_delivery(json_t *findings, const json_t *prefixes)
{
	json_t *found = json_array(), *prefix;
	size_t i;

	json_array_foreach(prefixes, i, prefix)
		find(found, PROBLEM,
		     json_string("see to its cable and its route, or take it out of \"announce\""),
		     "the kernel has no working route to %s, so it is announced only as a last "
		     "resort",
		     json_string_value(prefix));
	find_some(findings, found, "prefixes without a working route");
}

void doctor_check_mesh(json_t *findings, const struct config *config, const json_t *state,
		       const json_t *graph)
{
	doctor_check_links(findings, graph);
	doctor_check_faults(findings, graph);
	check_keys(findings, state);
	check_delivery(findings, json_object_get(state, "undeliverable"));
	check_duplicates(findings, json_object_get(graph, "nodes"));
	doctor_check_routes(findings, &config->policy, state,
			    id_at(json_array_get(json_object_get(state, "node"), 0), "id"));
	doctor_check_gateways(findings, &config->policy, state);
	check_clear_text(findings, json_object_get(state, "sessions"), graph);
	check_handshakes(findings, json_object_get(state, "sessions"));
	doctor_check_cuts(findings, graph);
}
