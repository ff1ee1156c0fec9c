#include "controlplane/store/keyfile.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int keyfile_load(const char *file, struct keyring *keyring, struct error *error)
{
	struct error cause;
	size_t size;
	char *text;
	int result;

	if (access(file, F_OK) < 0 && errno == ENOENT)
		return error_set(error,
				 "there is no key file %s: copy the mesh's key there, or make "
				 "one with `braidctl keygen`",
				 file);
	text = text_file_load(file, &size, &cause);
	if (text == NULL)
		return error_set(error, "cannot read the key file %s", cause.text);
	result = keyring_parse(keyring, text, size, &cause);
	explicit_bzero(text, size);
	free(text);
	return result == 0 ? 0 : error_set(error, "the key file %s %s", file, cause.text);
}

void keyfile_print(FILE *out, const void *keyring)
{
	const struct keyring *keys = keyring;
	char text[KEY_TEXT_SIZE];

	for (unsigned int i = 0; i < keys->count; i++)
		fprintf(out, "%s\n", sodium_bin2hex(text, sizeof(text), keys->keys[i], KEY_BYTES));
	explicit_bzero(text, sizeof(text));
}
