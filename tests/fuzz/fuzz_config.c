/* A configuration is either loaded, or refused with a reason that names its file. */
#include "common/base/json_file.h"
#include "common/config/config.h"
#include "controlplane/core/base/auth.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct error error = {""};
	json_t *json = json_file_parse("file", (const char *)data, size, &error);
	struct config *config = json != NULL ? config_from_json("file", json, &error) : NULL;
	struct keyring keyring;

	if (config != NULL)
		assert(config->id >= 1 && config->port_count >= 1 &&
		       config_needs_restart(config, config) == NULL);
	else
		assert(strncmp(error.text, "file: ", 6) == 0);
	config_free(config);
	keyring_parse(&keyring, (const char *)data, size, &error);
	return 0;
}
