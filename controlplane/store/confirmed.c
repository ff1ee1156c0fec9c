#include "controlplane/store/confirmed.h"

#include "controlplane/core/identity/identity_text.h"
#include "controlplane/store/kept.h"
#include "controlplane/store/keyfile.h"

#include <stdlib.h>

#define CONFIRMED_KEY_FILE "confirmed-key"
#define CONFIRMED_IDENTITY_FILE "confirmed-identity"

static void print_identity(FILE *out, const void *identity)
{
	text_print_identity(out, identity);
}

int confirmed_secrets_save(const struct keyring *keys, const struct trust *trust,
			   struct error *error)
{
	if (kept_save(CONFIRMED_KEY_FILE, 0400, keyfile_print, keys, error) < 0)
		return -1;
	return trust != NULL ? kept_save(CONFIRMED_IDENTITY_FILE, 0400, print_identity, &trust->own,
					 error)
			     : 0;
}

static void use(char **file, const char *name)
{
	char path[PATH_MAX];

	if (*file == NULL || !kept_find(name, path))
		return;
	free(*file);
	*file = strdup(path);
}

void confirmed_secrets_use(struct config *config)
{
	use(&config->key_file, CONFIRMED_KEY_FILE);
	use(&config->identity_file, CONFIRMED_IDENTITY_FILE);
}

void confirmed_secrets_remove(void)
{
	kept_remove(CONFIRMED_KEY_FILE);
	kept_remove(CONFIRMED_IDENTITY_FILE);
}
