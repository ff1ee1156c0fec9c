/* Commands that work on files alone. */
#include "tools/ctl/local.h"
#include "common/config/warnings.h"
#include "controlplane/store/identity_file.h"
#include "controlplane/store/keyfile.h"
#include "tools/ctl/first_files.h"

#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

static struct keyring new_keyring(void)
{
	struct keyring keyring = {.count = 1};

	randombytes_buf(keyring.keys[0], KEY_BYTES);
	return keyring;
}

int command_keygen(const struct invocation *call)
{
	struct keyring keyring = new_keyring();

	(void)call;
	keyfile_print(stdout, &keyring);
	return EXIT_SUCCESS;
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
		return exit_status(-1, &error);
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

int command_init(const struct invocation *call)
{
	const char *key_file = option_value(call, OPTION_key);
	struct first_files files = {.keys = new_keyring(), .keys_are_given = key_file != NULL};
	struct error error;

	if (call->given[OPTION_id] == 0 || call->given[OPTION_mesh] == 0) {
		log_line("usage: braidctl init --id N [--name NAME] --mesh IF[:MBPS]... "
			 "[--announce PREFIX]... [--key FILE] [--edge IF]...");
		return EXIT_USAGE;
	}
	if (key_file != NULL && keyfile_load(key_file, &files.keys, &error) < 0)
		return exit_status(-1, &error);
	files.node = node_section(call);
	files.announce = json_array();
	files.security = json_object();
	return exit_status(first_files_write(call, &files, &error), &error);
}
