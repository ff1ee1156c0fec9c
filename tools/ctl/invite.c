#include "tools/ctl/invite.h"

#include "common/base/json_file.h"
#include "common/config/files.h"
#include "controlplane/store/keyfile.h"
#include "tools/ctl/authority.h"
#include "tools/ctl/first_files.h"

#include <stdlib.h>
#include <unistd.h>

#define INVITATION_VERSION 1

/* What the new node's configuration would be refused for, with a port made up. */
static int check_settings(json_t *node, json_t *announce, struct error *error)
{
	struct config *config =
		config_from_json("the new node",
				 json_pack("{sO sO s{ss} s[{ss ss ss}]}", "node", node, "announce",
					   announce, "security", "key_file", "key", "ports", "name",
					   "a", "role", "mesh", "interface", "a"),
				 error);

	config_free(config);
	return config != NULL ? 0 : -1;
}

static bool is_revoked(const json_t *node)
{
	const json_t *state = json_object_get(json_object_get(node, "properties"), "state");

	return strcmp(json_string_value(state) ?: "", "revoked") == 0;
}

static int check_nodes(const json_t *graph, const json_t *node, struct error *error)
{
	const json_int_t id = json_integer_value(json_object_get(node, "id"));
	const json_t *other;
	size_t i;

	json_array_foreach(json_object_get(graph, "nodes"), i, other) {
		const char *other_id = json_string_value(json_object_get(other, "id")) ?: "";

		if (strtol(other_id, NULL, 10) == id && !is_revoked(other))
			return error_set(error,
					 "node %lld is in the mesh already: choose another id", id);
		if (strtol(other_id, NULL, 10) != id &&
		    json_equal(json_object_get(other, "label"), json_object_get(node, "name")))
			return error_set(error, "node %s has that name: choose another", other_id);
	}
	return 0;
}

static void note_prefix(const struct config *config, const json_t *routes, const char *text,
			uint16_t id)
{
	struct prefix prefix, other;
	const json_t *row;
	size_t i;

	prefix_parse(&prefix, text);
	if (!accept_list_allows(config->accept, &prefix, id))
		log_line("warning: this node's `accept` will refuse %s from node %u", text, id);
	json_array_foreach(routes, i, row) {
		const char *known = json_string_value(json_object_get(row, "prefix")) ?: "";
		const json_int_t node =
			json_integer_value(json_array_get(json_object_get(row, "nodes"), 0));

		if (prefix_parse(&other, known) == PREFIX_OK && other.length > 0 && node != id &&
		    memcmp(&other, &prefix, sizeof(prefix)) == 0)
			log_line("warning: node %lld announces %s too, so the two must lead to the "
				 "same network",
				 node, text);
	}
}

/* As far as the running node knows. */
static int check_mesh(const struct invocation *call, const struct config *config,
		      const json_t *node, const json_t *announce, struct error *error)
{
	const uint16_t id = json_integer_value(json_object_get(node, "id"));
	struct error cause;
	json_t *graph = client_try(call, json_pack("{ss}", "command", "survey"), &cause);
	json_t *routes = client_try(
		call, json_pack("{ss ss}", "command", "show", "subject", "routes"), &cause);
	const int result = id == config->id ? error_set(error, "%u is this node's own id", id)
					    : check_nodes(graph, node, error);
	const json_t *prefix;
	size_t i;

	if (graph == NULL)
		log_line("note: cannot tell whether the id is free: %s", cause.text);
	json_array_foreach(announce, i, prefix)
		note_prefix(config, json_object_get(routes, "routes"), json_string_value(prefix),
			    id);
	json_decref(graph);
	json_decref(routes);
	return result;
}

/* The authority's key is not on every node, since whoever has it can be any node. */
static int add_identity(json_t *invitation, const struct invocation *call,
			const struct config *config, FILE *out, struct error *error)
{
	char *beside = path_beside(call->config_file, "authority");
	const char *directory = option_value(call, OPTION_authority);
	int result = 0;

	if (directory == NULL && access(beside, F_OK) == 0)
		directory = beside;
	if (directory != NULL)
		result = authority_issue(call, directory, config, out, error);
	else if (config->requires_identities)
		result = error_set(error, "this mesh requires identities: give --authority DIR, "
					  "where the mesh's authority is");
	else if (config->identity_file != NULL)
		log_line("note: the new node gets no identity without --authority DIR");
	if (config->requires_identities)
		json_object_set_new(json_object_get(invitation, "security"), "identities",
				    json_string("require"));
	free(beside);
	return result;
}

static int add_secrets(json_t *invitation, const struct invocation *call,
		       const struct config *config, struct error *error)
{
	struct keyring keys;
	char text[8192];
	FILE *out;
	int result;

	if (keyfile_load(config->key_file, &keys, error) < 0)
		return -1;
	out = fmemopen(text, sizeof(text), "w");
	keyfile_print(out, &keys);
	fflush(out);
	json_object_set_new(invitation, "keys", json_stringn(text, ftell(out)));
	rewind(out);
	result = add_identity(invitation, call, config, out, error);
	fflush(out);
	if (ftell(out) > 0)
		json_object_set_new(invitation, "identity", json_stringn(text, ftell(out)));
	fclose(out);
	return result;
}

static int invite(const struct invocation *call, const struct config *config, struct error *error)
{
	json_t *node = node_section(call), *announce = json_array();
	json_t *invitation =
		json_pack("{si so so s{sO*}}", "braid_invitation", INVITATION_VERSION, "node", node,
			  "announce", announce, "security", "encryption",
			  json_object_get(json_object_get(config->json, "security"), "encryption"));
	int result = -1;

	option_append(announce, call, OPTION_prefix);
	if (check_settings(node, announce, error) == 0 &&
	    check_mesh(call, config, node, announce, error) == 0 &&
	    add_secrets(invitation, call, config, error) == 0) {
		keep_output_private();
		json_file_print(stdout, invitation);
		result = 0;
	}
	json_decref(invitation);
	return result;
}

int command_invite(const struct invocation *call)
{
	struct config *config;
	struct error error;
	int result;

	if (call->given[OPTION_id] != 1) {
		log_line("usage: braidctl invite --id N [--name NAME] [--prefix P]... [--authority "
			 "DIR] > FILE");
		return EXIT_USAGE;
	}
	keep_memory_secret();
	config = config_load_in_force(call->config_file, &error);
	if (config == NULL)
		result = -1;
	else if (config->trial.state != TRIAL_NONE)
		result = error_set(&error,
				   "this node's configuration and key are not confirmed: run "
				   "`braidctl doctor`");
	else
		result = invite(call, config, &error);
	config_free(config);
	return exit_status(result, &error);
}

static const char *text_member(struct field invitation, const char *key)
{
	const struct field field = field_member(invitation, key);

	if (field.value != NULL && !json_is_string(field.value))
		field_fail(field, "must be text in quotes");
	return json_string_value(field.value);
}

/* Those that braid.d sets may not be set twice. */
static void leave_out_merged(json_t *security, const char *config_file)
{
	struct document document = {.file = config_file, .error = &(struct error){""}};
	json_t *parts = json_object(), *value;
	const char *key;

	config_parts_merge(field_root(&document, parts));
	json_object_foreach(json_object_get(parts, "security"), key, value)
		if (json_equal(value, json_object_get(security, key)))
			json_object_del(security, key);
	json_decref(parts);
	json_decref(document.origins);
}

static int join(const struct invocation *call, json_t *invitation, struct error *error)
{
	struct document document = {.file = call->arguments[0], .error = error};
	const struct field root = field_root(&document, invitation);
	const struct field version = field_member(root, "braid_invitation");
	struct first_files files = {.keys_are_given = true,
				    .identity = text_member(root, "identity")};
	const char *keys = text_member(root, "keys") ?: "";
	struct error cause;

	if (version.value == NULL)
		return error_set(error, "%s is no invitation: make one with `braidctl invite`",
				 document.file);
	if (field_integer(version, 1, INT32_MAX, 0) > INVITATION_VERSION)
		field_fail(version, "is from a later release; upgrade this box");
	field_object(field_required(root, "node"), NULL);
	field_object(field_required(root, "security"), NULL);
	field_array(field_required(root, "announce"), REPEATS_MAX);
	if (keyring_parse(&files.keys, keys, strlen(keys), &cause) < 0)
		field_fail(field_member(root, "keys"), "%s", cause.text);
	if (document.failed)
		return -1;
	files.node = json_incref(json_object_get(invitation, "node"));
	files.announce = json_incref(json_object_get(invitation, "announce"));
	files.security = json_incref(json_object_get(invitation, "security"));
	leave_out_merged(files.security, call->config_file);
	if (first_files_write(call, &files, error) < 0)
		return -1;
	printf("Delete %s, which holds the mesh's key, and start braid-dataplane and "
	       "braid-controlplane.\n",
	       document.file);
	return 0;
}

int command_join(const struct invocation *call)
{
	struct error error;
	json_t *invitation;
	int result;

	if (call->given[OPTION_mesh] == 0) {
		log_line("usage: braidctl join INVITATION --mesh IF[:MBPS]... [--edge IF]...");
		return EXIT_USAGE;
	}
	keep_memory_secret();
	invitation = json_file_load(call->arguments[0], &error);
	result = invitation != NULL ? join(call, invitation, &error) : -1;
	json_decref(invitation);
	return exit_status(result, &error);
}
