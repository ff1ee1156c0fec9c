/* Commands that work on files alone. */
#include "tools/ctl/local.h"
#include "common/config/warnings.h"
#include "common/ipc/accounts.h"
#include "controlplane/daemon/keyfile.h"
#include "controlplane/store/identity_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sodium.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static struct keyring new_keyring(void)
{
	struct keyring keyring = {.count = 1};

	randombytes_buf(keyring.keys[0], KEY_BYTES);
	return keyring;
}

static void print_keys(FILE *out, const struct keyring *keyring)
{
	char text[KEY_TEXT_SIZE];

	for (unsigned int i = 0; i < keyring->count; i++)
		fprintf(out, "%s\n",
			sodium_bin2hex(text, sizeof(text), keyring->keys[i], KEY_BYTES));
}

int command_keygen(const struct invocation *call)
{
	struct keyring keyring = new_keyring();

	(void)call;
	print_keys(stdout, &keyring);
	return EXIT_SUCCESS;
}

static int fail(const struct error *error)
{
	log_line("%s", error->text);
	return EXIT_FAILURE;
}

static bool identity_is_sound_or_absent(const char *file, const struct config *config)
{
	struct identity identity;
	struct error error;
	bool here = access(config->identity_file, R_OK) == 0;
	bool sound = identity_file_load(config, &identity, &error) == 0;

	if (sound)
		identity_file_warn(config, &identity);
	else
		log_line("%s: security.identity_file: %s%s", file,
			 here ? "" : "note: ", error.text);
	explicit_bzero(&identity, sizeof(identity));
	return sound || !here;
}

/* A file is often checked away from its box, so a key that is not here is only mentioned. */
int command_check(const struct invocation *call)
{
	const char *file = call->arguments[0] != NULL ? call->arguments[0] : call->config_file;
	struct error error;
	struct config *config = config_load(file, &error);
	int status = EXIT_SUCCESS;
	struct keyring keyring;

	if (config == NULL)
		return fail(&error);
	config_log_warnings(config, file);
	if (keyfile_load(config->key_file, &keyring, &error) < 0) {
		bool here = access(config->key_file, R_OK) == 0;

		log_line("%s: security.key_file: %s%s", file, here ? "" : "note: ", error.text);
		status = here ? EXIT_FAILURE : EXIT_SUCCESS;
	}
	if (config->identity_file != NULL && !identity_is_sound_or_absent(file, config))
		status = EXIT_FAILURE;
	if (status == EXIT_SUCCESS)
		printf("%s: valid for node %u\n", file, config->id);
	config_free(config);
	return status;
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

static json_t *first_config(const struct invocation *call)
{
	json_t *ports = json_array(), *announce = json_array();
	const char *name = option_value(call, OPTION_name);

	add_ports(ports, call, OPTION_mesh, ROLE_MESH);
	add_ports(ports, call, OPTION_edge, ROLE_EDGE);
	for (unsigned int i = 0; i < call->given[OPTION_announce]; i++)
		json_array_append_new(announce,
				      json_from_argument(call->values[OPTION_announce][i]));
	return json_pack("{s{so so*} s{ss} so so}", "node", "id",
			 json_from_argument(option_value(call, OPTION_id)), "name",
			 name == NULL         ? NULL
			 : text_is_utf8(name) ? json_string(name)
					      : json_null(),
			 "security", "key_file", "key", "ports", ports, "announce", announce);
}

/* Never replaces a file. */
static FILE *create(const char *file, mode_t mode, struct error *error)
{
	int fd = open(file, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd < 0) {
		error_set(error, "cannot make %s: %s", file, strerror(errno));
		return NULL;
	}
	fchmod(fd, mode);
	return fdopen(fd, "w");
}

/* A part of a file would stand in the way of the next try. */
static int complete(FILE *out, const char *file, struct error *error)
{
	const bool written = fflush(out) == 0 && !ferror(out) && fsync(fileno(out)) == 0;

	if (fclose(out) != 0 || !written) {
		error_set(error, "cannot write %s: %s", file, strerror(errno));
		unlink(file);
		return -1;
	}
	printf("Wrote %s.\n", file);
	return 0;
}

static int write_key(const struct invocation *call, const char *file, struct error *error)
{
	const char *given = option_value(call, OPTION_key);
	struct keyring keyring = new_keyring();
	FILE *out;

	if (given == NULL && access(file, F_OK) == 0) {
		printf("Kept the key in %s.\n", file);
		return keyfile_load(file, &keyring, error);
	}
	if (given != NULL && keyfile_load(given, &keyring, error) < 0)
		return -1;
	out = create(file, 0600, error);
	if (out == NULL)
		return -1;
	/* Where the package is installed, the key is for the control plane alone. */
	if (service_user() != NO_USER && fchown(fileno(out), service_user(), 0) == 0)
		fchmod(fileno(out), 0400);
	print_keys(out, &keyring);
	return complete(out, file, error);
}

static int write_files(const struct invocation *call, const struct config *config,
		       struct error *error)
{
	const char *file = call->config_file;
	const bool had_key = access(config->key_file, F_OK) == 0;
	char directory[PATH_MAX];
	FILE *out;

	if (access(file, F_OK) == 0)
		return error_set(error, "%s exists already: edit it, or remove it first", file);
	snprintf(directory, sizeof(directory), "%s", file);
	mkdir(dirname(directory), 0755);
	if (write_key(call, config->key_file, error) < 0)
		return -1;
	out = create(file, 0644, error);
	if (out != NULL) {
		json_dumpf(config->json, out, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
		fputc('\n', out);
		if (complete(out, file, error) == 0)
			return 0;
	}
	if (!had_key && unlink(config->key_file) == 0)
		printf("Removed %s again.\n", config->key_file);
	return -1;
}

int command_init(const struct invocation *call)
{
	struct config *config;
	struct error error;
	int result;

	if (call->given[OPTION_id] == 0 || call->given[OPTION_mesh] == 0) {
		log_line("usage: braidctl init --id N [--name NAME] --mesh IF[:MBPS]... "
			 "[--announce PREFIX]... [--key FILE] [--edge IF]...");
		return EXIT_USAGE;
	}
	config = config_from_json(call->config_file, first_config(call), &error);
	if (config != NULL)
		config_log_warnings(config, call->config_file);
	result = config != NULL ? write_files(call, config, &error) : -1;
	config_free(config);
	for (unsigned int i = 0; result == 0 && i < call->given[OPTION_edge]; i++)
		log_line(
			"note: %s is an edge port, whose traffic to and from the mesh bypasses tc "
			"and netfilter. If its hosts need a firewall, NAT or a qdisc, leave --edge "
			"out: the kernel then forwards for them.",
			call->values[OPTION_edge][i]);
	return result == 0 ? EXIT_SUCCESS : fail(&error);
}
