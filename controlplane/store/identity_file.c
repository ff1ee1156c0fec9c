#include "controlplane/store/identity_file.h"

#include "common/base/text_file.h"
#include "controlplane/core/identity/identity_text.h"

#include <stdlib.h>
#include <sys/stat.h>

int identity_file_load(const struct config *config, struct identity *identity, struct error *error)
{
	const char *file = config->identity_file;
	struct credential certificate;
	struct error cause;
	size_t size;
	char *text = text_file_load(file, &size, &cause);
	int result;

	if (text == NULL)
		return error_set(error, "cannot read the identity file %s", cause.text);
	result = identity_from_text(identity, &certificate, text, size, &cause);
	explicit_bzero(text, size);
	free(text);
	if (result < 0)
		return error_set(error, "the identity file %s %s", file, cause.text);
	if (certificate.node != config->id)
		return error_set(error,
				 "the identity file %s is for node %u, and node.id is %u: make one "
				 "with `braidctl authority issue DIR --id %u`",
				 file, certificate.node, config->id, config->id);
	return 0;
}

void identity_file_warn(const struct config *config, const struct identity *identity)
{
	const struct prefix *example = NULL;
	char text[PREFIX_TEXT_SIZE];
	struct credential certificate;
	unsigned int outside = 0;
	struct stat status;

	if (stat(config->identity_file, &status) == 0 && (status.st_mode & S_IROTH))
		log_warning(daemon, "every user can read the secret in %s: chmod o= it",
			    config->identity_file);
	if (!credential_parse(&certificate, &identity->certificate))
		return;
	for (unsigned int i = 0; i < config->announce_count; i++)
		if (!certificate_covers(&certificate, &config->announce[i].prefix) &&
		    outside++ == 0)
			example = &config->announce[i].prefix;
	if (example != NULL)
		log_warning(
			daemon,
			"announce: the certificate does not cover %s (%u such in all), so nodes "
			"that require identities will ignore it: issue one with --prefix",
			prefix_format(example, text), outside);
}
