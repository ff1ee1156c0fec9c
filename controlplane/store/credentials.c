#include "controlplane/store/credentials.h"

#include "common/base/text_file.h"
#include "controlplane/core/identity/identity_text.h"
#include "controlplane/store/identity_file.h"
#include "controlplane/store/kept.h"

#include <stdlib.h>
#include <unistd.h>

#define CREDENTIALS_FILE "credentials"

static struct {
	uint64_t certificates, revocations;
	int64_t not_before_us;
	bool failed;
} saved;

static void learn_text(struct trust *trust, const char *path, const char *text, size_t size)
{
	struct signed_credential credential;
	struct text_reader reader;
	struct credential parsed;
	unsigned int unusable = 0;
	struct error cause;
	int found;

	if (text_begin(&reader, TEXT_CREDENTIALS, text, size, &cause) < 0) {
		log_warning(daemon, "%s %s; learning from the neighbours instead", path,
			    cause.text);
		return;
	}
	while ((found = text_next_credential(&reader, &credential, &cause)) != 0)
		unusable += found < 0 ||
			    trust_learn(trust, LONG_AGO, &credential, &parsed) == LEARNT_INVALID;
	if (unusable > 0)
		log_warning(daemon, "%s: skipped %u lines that are damaged or another authority's",
			    path, unusable);
}

static void learn_file(struct trust *trust, const char *path)
{
	struct error cause;
	size_t size;
	char *text;

	if (access(path, F_OK) < 0)
		return;
	text = text_file_load(path, &size, &cause);
	if (text != NULL)
		learn_text(trust, path, text, size);
	else
		log_warning(daemon, "cannot read %s", cause.text);
	free(text);
}

static void learn_earlier(struct trust *trust, const struct trust *earlier)
{
	const struct known_node *known;
	struct credential parsed;

	TABLE_FOREACH(known, &earlier->nodes) {
		trust_learn(trust, LONG_AGO, &known->certificate, &parsed);
		trust_learn(trust, LONG_AGO, &known->revocation, &parsed);
	}
}

int credentials_load(const struct config *next, const struct trust *earlier, struct trust **trust,
		     struct error *error)
{
	struct identity identity;
	char path[PATH_MAX];

	*trust = NULL;
	if (next->identity_file == NULL)
		return 0;
	if (identity_file_load(next, &identity, error) == 0)
		*trust = trust_create(&identity, next->requires_identities);
	explicit_bzero(&identity, sizeof(identity));
	if (*trust == NULL)
		return -1;
	identity_file_warn(next, &(*trust)->own);
	memset(&saved, 0, sizeof(saved));
	if (earlier != NULL)
		learn_earlier(*trust, earlier);
	for (int place = 0; place < PLACE_COUNT; place++)
		if (kept_path(CREDENTIALS_FILE, place, path))
			learn_file(*trust, path);
	if (!trust_accepts(*trust, next->id, (*trust)->own_serial))
		log_error(daemon, "the identity in %s is revoked or replaced: issue a new one",
			  next->identity_file);
	return 0;
}

static void print_credentials(FILE *out, const void *content)
{
	const struct trust *trust = content;
	const struct known_node *known;

	text_print_head(out, TEXT_CREDENTIALS);
	TABLE_FOREACH(known, &trust->nodes) {
		if (known->serial != UNPROVEN)
			text_print_credential(out, &known->certificate);
		if (known->revoked != 0)
			text_print_credential(out, &known->revocation);
	}
}

int credentials_save(const struct trust *trust, int64_t now_us, struct error *error)
{
	saved.failed = kept_save(CREDENTIALS_FILE, 0640, print_credentials, trust, error) < 0;
	saved.certificates = trust->certificates;
	saved.revocations = trust->revocations;
	/* Certificates come in bursts, and flash wears. A revocation is written at once. */
	saved.not_before_us = now_us + (saved.failed ? 60 * SEC : SEC);
	return saved.failed ? -1 : 0;
}

int64_t credentials_run(const struct trust *trust, int64_t now_us)
{
	bool had_failed = saved.failed;
	struct error error;

	if (trust == NULL)
		return NEVER;
	if (trust->revocations == saved.revocations) {
		if (trust->certificates == saved.certificates && !saved.failed)
			return NEVER;
		if (now_us < saved.not_before_us)
			return saved.not_before_us;
	}
	if (credentials_save(trust, now_us, &error) < 0 && !had_failed)
		log_error(daemon, "the list of revocations and certificates: %s", error.text);
	return NEVER;
}
