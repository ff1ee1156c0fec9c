/* An authority is a folder with two files: its key, and a record of all that it has signed. */
#include "tools/ctl/authority.h"

#include "common/base/text_file.h"
#include "controlplane/core/identity/identity_text.h"
#include "controlplane/store/identity_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sodium.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define KEY_FILE "authority.key"
#define RECORD_FILE "issued"

struct authority {
	const char *directory;
	char key_file[PATH_MAX], record_file[PATH_MAX];
	struct signing_key key;
	FILE *record;     /* locked, so that no serial is given twice */
	long record_size; /* without a last line that was cut short */
};

static void new_key(struct signing_key *key)
{
	uint8_t seed[SEED_BYTES];

	randombytes_buf(seed, sizeof(seed));
	signing_key_from_seed(key, seed);
	explicit_bzero(seed, sizeof(seed));
}

static int flush_to_disk(FILE *out, const char *file, struct error *error)
{
	if (fflush(out) != 0 || ferror(out) || fsync(fileno(out)) < 0)
		return error_set(error, "cannot write %s: %s", file, strerror(errno));
	return 0;
}

/* Writes the key, or with NULL an empty record. */
static int create(const char *file, const struct signing_key *key, struct error *error)
{
	FILE *out = fopen(file, "wxe");
	int result;

	if (out == NULL)
		return error_set(error, "cannot make %s: %s", file, strerror(errno));
	setvbuf(out, NULL, _IONBF, 0);
	if (key != NULL)
		text_print_authority(out, key);
	else
		text_print_head(out, TEXT_CREDENTIALS);
	result = flush_to_disk(out, file, error);
	fclose(out);
	if (result < 0)
		unlink(file);
	return result;
}

static int init(struct authority *authority, const char *directory, struct error *error)
{
	umask(S_IRWXG | S_IRWXO);
	if (mkdir(directory, S_IRWXU) < 0 && errno != EEXIST)
		return error_set(error, "cannot make %s: %s", directory, strerror(errno));
	if (access(authority->key_file, F_OK) == 0)
		return error_set(error, "%s is an authority already, and its key is kept",
				 directory);
	new_key(&authority->key);
	if (create(authority->record_file, NULL, error) < 0)
		return -1;
	if (create(authority->key_file, &authority->key, error) < 0) {
		unlink(authority->record_file);
		return -1;
	}
	printf("Wrote %s. Keep %s off the nodes, and back it up.\n", authority->key_file,
	       directory);
	return 0;
}

static int open_authority(struct authority *authority, struct error *error)
{
	struct error cause;
	size_t size;
	char *text;
	int result;

	if (access(authority->key_file, F_OK) < 0 && errno == ENOENT)
		return error_set(error,
				 "%s is no authority: make one with `braidctl authority init`",
				 authority->directory);
	text = text_file_load(authority->key_file, &size, &cause);
	if (text == NULL)
		return error_set(error, "cannot read %s", cause.text);
	result = authority_from_text(&authority->key, text, size, &cause);
	explicit_bzero(text, size);
	free(text);
	if (result < 0)
		return error_set(error, "%s %s", authority->key_file, cause.text);
	authority->record = fopen(authority->record_file, "r+e");
	if (authority->record == NULL || flock(fileno(authority->record), LOCK_EX) < 0)
		return error_set(error, "cannot open %s: %s", authority->record_file,
				 strerror(errno));
	return 0;
}

/* The highest serial that the node has been given, or 0. */
static int last_serial(struct authority *authority, uint16_t node, uint32_t *serial,
		       struct error *error)
{
	struct signed_credential credential;
	struct text_reader reader;
	struct credential parsed;
	struct error cause;
	size_t size;
	char *text = text_file_load(authority->record_file, &size, &cause);
	int found;

	*serial = 0;
	if (text == NULL)
		return error_set(error, "cannot read %s", cause.text);
	found = text_begin(&reader, TEXT_CREDENTIALS, text, size, &cause);
	while (found >= 0 && (found = text_next_credential(&reader, &credential, &cause)) > 0)
		if (credential_parse(&parsed, &credential) && parsed.node == node)
			*serial = MAX(*serial, parsed.serial);
	authority->record_size = lseek(fileno(authority->record), 0, SEEK_END);
	/* A full disk or a power cut has stopped a write, so its credential was never printed. */
	if (found < 0 && reader.line > 1 && reader.at == reader.end && text[size - 1] != '\n') {
		authority->record_size -= reader.end - (char *)memrchr(text, '\n', size) - 1;
		found = 0;
	}
	free(text);
	return found < 0 ? error_set(error, "%s %s", authority->record_file, cause.text) : 0;
}

/* Before it is printed: a certificate that is not on record could not be revoked. */
static int sign_and_record(struct authority *authority, const struct credential *credential,
			   struct signed_credential *out, struct error *error)
{
	if (!credential_sign(credential, &authority->key, out))
		return error_set(error, "these prefixes do not fit in a certificate: give fewer, "
					"wider ones, each of which covers all inside it");
	if (ftruncate(fileno(authority->record), authority->record_size) < 0)
		return error_set(error, "cannot write %s: %s", authority->record_file,
				 strerror(errno));
	fseek(authority->record, 0, SEEK_END);
	fputc('\n', authority->record);
	text_print_credential(authority->record, out);
	if (flush_to_disk(authority->record, authority->record_file, error) == 0)
		return 0;
	__fpurge(authority->record);
	if (ftruncate(fileno(authority->record), authority->record_size) < 0)
		log_line("%s ends in a half line, which the next command removes",
			 authority->record_file);
	return -1;
}

void keep_output_private(void)
{
	struct stat status;

	setvbuf(stdout, NULL, _IONBF, 0);
	if (fstat(STDOUT_FILENO, &status) == 0 && S_ISREG(status.st_mode))
		fchmod(STDOUT_FILENO, status.st_mode & S_IRWXU);
}

static int issue(struct authority *authority, struct credential *certificate, FILE *out,
		 struct error *error)
{
	struct identity identity;
	int result;

	new_key(&identity.key);
	memcpy(identity.authority, authority->key.public_key, PUBLIC_KEY_BYTES);
	memcpy(certificate->public_key, identity.key.public_key, PUBLIC_KEY_BYTES);
	certificate->kind = CREDENTIAL_CERTIFICATE;
	certificate->serial++;
	result = sign_and_record(authority, certificate, &identity.certificate, error);
	if (result == 0)
		text_print_identity(out, &identity);
	explicit_bzero(&identity, sizeof(identity));
	return result;
}

static int revoke_issued(struct authority *authority, struct credential *revocation,
			 struct error *error)
{
	struct signed_credential out;

	if (revocation->serial == 0)
		return error_set(error,
				 "%s has no identity for node %u, so there is none to revoke",
				 authority->record_file, revocation->node);
	revocation->kind = CREDENTIAL_REVOCATION;
	if (sign_and_record(authority, revocation, &out, error) < 0)
		return -1;
	text_print_head(stdout, TEXT_REVOCATION);
	text_print_credential(stdout, &out);
	return 0;
}

static int read_options(const struct invocation *call, struct credential *credential,
			struct error *error)
{
	const char *id = option_value(call, OPTION_id);
	char *end, text[PREFIX_TEXT_SIZE];
	long node = strtol(id, &end, 10);

	_Static_assert(REPEATS_MAX <= CERTIFICATE_PREFIXES_MAX, "every --prefix has a place");
	if (node < 1 || node > NODE_ID_MAX || *end != '\0')
		return error_set(error, "--id: \"%s\" is not a whole number from 1 to %d", id,
				 NODE_ID_MAX);
	credential->node = node;
	for (unsigned int i = 0; i < call->given[OPTION_prefix]; i++) {
		struct prefix *prefix = &credential->prefixes[credential->count++];
		const char *given = call->values[OPTION_prefix][i];
		enum prefix_syntax syntax = prefix_parse(prefix, given);

		if (syntax == PREFIX_HOST_BITS)
			return error_set(error, "--prefix: %s has host bits set; did you mean %s?",
					 given, prefix_format(prefix, text));
		if (syntax != PREFIX_OK)
			return error_set(error, "--prefix: \"%s\" is not like 10.20.0.0/16", given);
	}
	return 0;
}

static struct authority authority_in(const char *directory)
{
	struct authority authority = {.directory = directory};

	keep_memory_secret();
	snprintf(authority.key_file, PATH_MAX, "%s/" KEY_FILE, directory);
	snprintf(authority.record_file, PATH_MAX, "%s/" RECORD_FILE, directory);
	return authority;
}

static void close_authority(struct authority *authority)
{
	if (authority->record != NULL)
		fclose(authority->record);
	explicit_bzero(authority, sizeof(*authority));
}

static int prepare(struct authority *authority, const struct invocation *call,
		   struct credential *credential, struct error *error)
{
	if (read_options(call, credential, error) < 0 || open_authority(authority, error) < 0)
		return -1;
	return last_serial(authority, credential->node, &credential->serial, error);
}

static int check_same_mesh(const struct authority *authority, const struct config *member,
			   struct error *error)
{
	struct identity identity;
	int result;

	if (member == NULL || member->identity_file == NULL)
		return 0;
	result = identity_file_load(member, &identity, error);
	if (result == 0 &&
	    memcmp(identity.authority, authority->key.public_key, PUBLIC_KEY_BYTES) != 0)
		result = error_set(error, "%s is not the authority that has issued %s",
				   authority->directory, member->identity_file);
	explicit_bzero(&identity, sizeof(identity));
	return result;
}

int authority_issue(const struct invocation *call, const char *directory,
		    const struct config *member, FILE *out, struct error *error)
{
	struct authority authority = authority_in(directory);
	struct credential certificate = {0};
	const bool issued = prepare(&authority, call, &certificate, error) == 0 &&
			    check_same_mesh(&authority, member, error) == 0 &&
			    issue(&authority, &certificate, out, error) == 0;

	close_authority(&authority);
	return issued ? 0 : -1;
}

int command_authority(const struct invocation *call)
{
	const char *action = call->arguments[0], *directory = call->arguments[1];
	bool starting = strcmp(action, "init") == 0, issuing = strcmp(action, "issue") == 0;
	struct authority authority = authority_in(directory);
	struct credential revocation = {0};
	struct error error;
	int result;

	if (!(starting || issuing || strcmp(action, "revoke") == 0) ||
	    call->given[OPTION_id] != !starting || (call->given[OPTION_prefix] > 0 && !issuing)) {
		log_line("usage: braidctl authority init DIR | issue DIR --id N [--prefix P]... | "
			 "revoke DIR --id N");
		return EXIT_USAGE;
	}
	if (issuing) {
		keep_output_private();
		return exit_status(authority_issue(call, directory, NULL, stdout, &error), &error);
	}
	result = starting ? init(&authority, directory, &error)
			  : prepare(&authority, call, &revocation, &error)
				    ?: revoke_issued(&authority, &revocation, &error);
	close_authority(&authority);
	return exit_status(result, &error);
}

static int load_revocation(const char *file, struct signed_credential *revocation,
			   struct error *error)
{
	struct signed_credential another;
	struct text_reader reader;
	struct error cause;
	size_t size;
	char *text = text_file_load(file, &size, &cause);
	int found;

	if (text == NULL)
		return error_set(error, "cannot read %s", cause.text);
	found = text_begin(&reader, TEXT_REVOCATION, text, size, &cause);
	if (found == 0)
		found = text_next_credential(&reader, revocation, &cause);
	if (found == 0)
		found = error_set(&cause, "is cut short: its credential is missing");
	if (found > 0 && text_next_credential(&reader, &another, &cause) != 0)
		found = error_set(&cause, "goes on after its revocation: give each a file");
	explicit_bzero(text, size);
	free(text);
	return found < 0 ? error_set(error, "%s %s", file, cause.text) : 0;
}

int command_revoke(const struct invocation *call)
{
	struct signed_credential revocation = {0};
	char hex[2 * CREDENTIAL_BYTES_MAX + 1];
	struct error error;
	json_t *answer;

	if (load_revocation(call->arguments[0], &revocation, &error) < 0) {
		log_line("%s", error.text);
		return EXIT_FAILURE;
	}
	sodium_bin2hex(hex, sizeof(hex), revocation.bytes, revocation.size);
	answer = client_ask(call, json_pack("{ss ss}", "command", "revoke", "credential", hex));
	if (answer == NULL)
		return EXIT_FAILURE;
	if (call->json)
		render_json(answer);
	else
		say("Node %lld's identities up to serial %lld %s.",
		    json_integer_value(json_object_get(answer, "node")),
		    json_integer_value(json_object_get(answer, "serial")),
		    json_is_true(json_object_get(answer, "new")) ? "are revoked"
								 : "were revoked already");
	json_decref(answer);
	return EXIT_SUCCESS;
}
