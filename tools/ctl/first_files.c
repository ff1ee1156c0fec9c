#include "tools/ctl/first_files.h"

#include "common/base/json_file.h"
#include "common/config/files.h"
#include "common/config/warnings.h"
#include "common/ipc/accounts.h"
#include "controlplane/store/identity_file.h"
#include "controlplane/store/keyfile.h"

#include <libgen.h>
#include <limits.h>
#include <sodium.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

struct written {
	const char *files[3];
	unsigned int count;
};

json_t *node_section(const struct invocation *call)
{
	const char *name = option_value(call, OPTION_name);

	return json_pack("{so so*}", "id", json_from_argument(option_value(call, OPTION_id)),
			 "name",
			 name == NULL         ? NULL
			 : text_is_utf8(name) ? json_string(name)
					      : json_null());
}

static void add_ports(json_t *ports, const struct invocation *call, enum ctl_option option,
		      enum port_role role)
{
	for (unsigned int i = 0; i < call->given[option]; i++) {
		const char *text = call->values[option][i];
		size_t length = strcspn(text, ":");
		json_t *port = json_pack("{so* ss so*}", "name", json_stringn(text, length), "role",
					 role_names[role], "interface", json_stringn(text, length));

		if (text[length] == ':')
			json_object_set_new(port, "rate_mbps",
					    json_from_argument(text + length + 1));
		json_array_append_new(ports, port);
	}
}

static json_t *first_config(const struct invocation *call, const struct first_files *files)
{
	json_t *ports = json_array();

	add_ports(ports, call, OPTION_mesh, ROLE_MESH);
	add_ports(ports, call, OPTION_edge, ROLE_EDGE);
	option_append(files->announce, call, OPTION_announce);
	json_object_set_new(files->security, "key_file", json_string("key"));
	if (files->identity != NULL)
		json_object_set_new(files->security, "identity_file", json_string("identity"));
	return json_pack("{so so so so}", "node", files->node, "security", files->security, "ports",
			 ports, "announce", files->announce);
}

static int create(struct written *written, const char *file, mode_t mode, file_printer *print,
		  const void *content, struct error *error)
{
	if (access(file, F_OK) == 0)
		return error_set(error, "%s exists already: remove it first", file);
	if (file_replace(file, mode, print, content, error) < 0)
		return -1;
	written->files[written->count++] = file;
	/* Where the package is installed, a secret is for the control plane alone. */
	if (mode == 0600 && service_user() != NO_USER && chown(file, service_user(), 0) == 0)
		chmod(file, 0400);
	printf("Wrote %s.\n", file);
	return 0;
}

static void print_text(FILE *out, const void *text)
{
	fputs(text, out);
}

static void print_config(FILE *out, const void *json)
{
	json_dumpf(json, out, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
	fputc('\n', out);
}

static int write_key(struct written *written, const char *file, const struct first_files *files,
		     struct error *error)
{
	struct keyring there = {0};

	if (access(file, F_OK) < 0)
		return create(written, file, 0600, keyfile_print, &files->keys, error);
	if (keyfile_load(file, &there, error) < 0)
		return -1;
	if (files->keys_are_given && sodium_memcmp(there.keys, files->keys.keys, KEY_BYTES) != 0)
		return error_set(error, "%s exists already, with another key: remove it first",
				 file);
	printf("Kept the key in %s.\n", file);
	return 0;
}

static int write_all(struct written *written, const char *file, const struct config *config,
		     const struct first_files *files, struct error *error)
{
	char directory[PATH_MAX];
	struct identity identity;
	struct config *merged;

	if (access(file, F_OK) == 0)
		return error_set(error, "%s exists already: edit it, or remove it first", file);
	snprintf(directory, sizeof(directory), "%s", file);
	mkdir(dirname(directory), 0755);
	if (write_key(written, config->key_file, files, error) < 0)
		return -1;
	if (files->identity != NULL &&
	    (create(written, config->identity_file, 0600, print_text, files->identity, error) < 0 ||
	     identity_file_load(config, &identity, error) < 0))
		return -1;
	/* A former configuration's trial could bring that one back, with its id. */
	if (trial_write(file, NULL, error) < 0 ||
	    create(written, file, 0644, print_config, config->json, error) < 0)
		return -1;
	/* With what braid.d holds already. */
	merged = config_load(file, error);
	config_free(merged);
	return merged != NULL ? 0 : -1;
}

int first_files_write(const struct invocation *call, const struct first_files *files,
		      struct error *error)
{
	struct config *config =
		config_from_json(call->config_file, first_config(call, files), error);
	struct written written = {0};
	int result;

	if (config == NULL)
		return -1;
	config_log_warnings(config, call->config_file);
	result = write_all(&written, call->config_file, config, files, error);
	for (unsigned int i = 0; result < 0 && i < written.count; i++)
		if (unlink(written.files[i]) == 0)
			printf("Removed %s again.\n", written.files[i]);
	for (unsigned int i = 0; result == 0 && i < call->given[OPTION_edge]; i++)
		log_line(
			"note: %s is an edge port, whose traffic to and from the mesh bypasses tc "
			"and netfilter. If its hosts need a firewall, NAT or a qdisc, leave --edge "
			"out: the kernel then forwards for them.",
			call->values[OPTION_edge][i]);
	config_free(config);
	return result;
}
