#include "controlplane/store/credentials.h"

#include "common/base/text_file.h"
#include "controlplane/core/identity/identity_text.h"
#include "controlplane/store/identity_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

enum place {
	PLACE_STATE,
	PLACE_CONFIG,
	PLACE_RUNTIME,
	PLACE_COUNT
};

static struct {
	const char *config_file;
	uint64_t certificates, revocations;
	int64_t not_before_us;
	bool failed;
} saved;

static bool path_in(const struct config *config, enum place place, char path[PATH_MAX])
{
	char *copy = strdup(saved.config_file);
	const char *directories[] = {[PLACE_STATE] = getenv("STATE_DIRECTORY"),
				     [PLACE_CONFIG] = dirname(copy),
				     [PLACE_RUNTIME] = config->runtime_dir};
	bool exists =
		directories[place] != NULL && snprintf(path, PATH_MAX, "%s/credentials-%u",
						       directories[place], config->id) < PATH_MAX;

	free(copy);
	return exists;
}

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

int credentials_load(const char *config_file, const struct config *next,
		     const struct trust *earlier, struct trust **trust, struct error *error)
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
	saved.config_file = config_file;
	if (earlier != NULL)
		learn_earlier(*trust, earlier);
	for (int place = 0; place < PLACE_COUNT; place++)
		if (path_in(next, place, path))
			learn_file(*trust, path);
	if (!trust_accepts(*trust, next->id, (*trust)->own_serial))
		log_error(daemon, "the identity in %s is revoked or replaced: issue a new one",
			  next->identity_file);
	return 0;
}

static void sync_directory_of(char *path)
{
	int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0)
		return;
	fsync(fd);
	close(fd);
}

/* A power cut leaves the old file or the new one. Sets errno on failure. */
static bool write_file(const struct trust *trust, const char *path)
{
	char draft[PATH_MAX + 8];
	const struct known_node *known;
	bool written;
	FILE *out;

	snprintf(draft, sizeof(draft), "%s.new", path);
	unlink(draft);
	out = fopen(draft, "wxe");
	if (out == NULL)
		return false;
	text_print_head(out, TEXT_CREDENTIALS);
	TABLE_FOREACH(known, &trust->nodes) {
		if (known->serial != UNPROVEN)
			text_print_credential(out, &known->certificate);
		if (known->revoked != 0)
			text_print_credential(out, &known->revocation);
	}
	written = fflush(out) == 0 && !ferror(out) && fsync(fileno(out)) == 0;
	if (fclose(out) != 0 || !written || rename(draft, path) < 0) {
		int cause = errno;

		unlink(draft);
		errno = cause;
		return false;
	}
	sync_directory_of(draft);
	return true;
}

int credentials_save(const struct config *config, const struct trust *trust, int64_t now_us,
		     struct error *error)
{
	char path[PATH_MAX];
	int place = 0, result = 0;

	for (; place < PLACE_COUNT; place++) {
		if (!path_in(config, place, path))
			continue;
		if (write_file(trust, path))
			break;
		if (result == 0)
			result = error_set(error, "cannot write %s (%s), so a reboot may forget it",
					   path, strerror(errno));
	}
	saved.certificates = trust->certificates;
	saved.revocations = trust->revocations;
	saved.failed = place >= PLACE_RUNTIME;
	/* Certificates come in bursts, and flash wears. A revocation is written at once. */
	saved.not_before_us = now_us + (saved.failed ? 60 * SEC : SEC);
	return saved.failed ? -1 : 0;
}

int64_t credentials_run(const struct config *config, const struct trust *trust, int64_t now_us)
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
	if (credentials_save(config, trust, now_us, &error) < 0 && !had_failed)
		log_error(daemon, "the list of revocations and certificates: %s", error.text);
	return NEVER;
}
