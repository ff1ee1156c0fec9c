#include "controlplane/core/identity/identity_text.h"

#include <sodium.h>

#define TEXT_VERSION "1"

static const struct {
	const char *name, *description, *maker;
} kinds[] = {
	[TEXT_AUTHORITY] = {"authority", "an authority's key", "braidctl authority init"},
	[TEXT_IDENTITY] = {"identity", "an identity", "braidctl authority issue"},
	[TEXT_REVOCATION] = {"revocation", "a revocation", "braidctl authority revoke"},
	[TEXT_CREDENTIALS] = {"credentials", "a list of credentials", "braid"},
};

struct span {
	const char *at, *end;
};

static bool is_blank(char c)
{
	return c == ' ' || c == '\t' || c == '\r';
}

static struct span next_word(struct span *line)
{
	struct span word;

	while (line->at < line->end && is_blank(*line->at))
		line->at++;
	word.at = line->at;
	while (line->at < line->end && !is_blank(*line->at))
		line->at++;
	word.end = line->at;
	return word;
}

static bool span_is(struct span word, const char *text)
{
	return (size_t)(word.end - word.at) == strlen(text) &&
	       memcmp(word.at, text, strlen(text)) == 0;
}

/* Skips comments and empty lines. False at the end. */
static bool next_line(struct text_reader *reader, struct span *first_word, struct span *rest)
{
	while (reader->at < reader->end) {
		const char *newline = memchr(reader->at, '\n', reader->end - reader->at);

		*rest = (struct span){reader->at, newline != NULL ? newline : reader->end};
		reader->at = newline != NULL ? newline + 1 : reader->end;
		reader->line++;
		*first_word = next_word(rest);
		if (first_word->at < first_word->end && *first_word->at != '#')
			return true;
	}
	return false;
}

int text_begin(struct text_reader *reader, enum text_kind kind, const char *text, size_t size,
	       struct error *error)
{
	struct span word, rest;

	*reader = (struct text_reader){text, text + size};
	if (!next_line(reader, &word, &rest))
		return error_set(error, "is empty, and should be %s from `%s`",
				 kinds[kind].description, kinds[kind].maker);
	word = span_is(word, "braid") ? next_word(&rest) : (struct span){text, text};
	for (size_t other = 0; other < ARRAY_SIZE(kinds); other++)
		if (other != kind && span_is(word, kinds[other].name))
			return error_set(error, "is %s, and should be %s from `%s`",
					 kinds[other].description, kinds[kind].description,
					 kinds[kind].maker);
	if (!span_is(word, kinds[kind].name))
		return error_set(error, "is not %s from `%s`", kinds[kind].description,
				 kinds[kind].maker);
	if (!span_is(next_word(&rest), TEXT_VERSION))
		return error_set(error, "is not of version " TEXT_VERSION
					", which this release reads: upgrade braid");
	return 0;
}

static int damaged(const struct text_reader *reader, const char *name, struct error *error)
{
	return error_set(error, "is damaged: line %u should hold its %s", reader->line, name);
}

/* Returns the value's size, 0 at the end of the text, or -1. */
static int next_value(struct text_reader *reader, const char *name, uint8_t *value, size_t room,
		      struct error *error)
{
	struct span word, rest, hex;
	size_t size;

	if (!next_line(reader, &word, &rest))
		return 0;
	hex = next_word(&rest);
	if (!span_is(word, name) || !span_is(next_word(&rest), "") ||
	    sodium_hex2bin(value, room, hex.at, hex.end - hex.at, NULL, &size, NULL) != 0 ||
	    size == 0)
		return damaged(reader, name, error);
	return (int)size;
}

static int cut_short(const char *name, struct error *error)
{
	return error_set(error, "is cut short: its %s is missing", name);
}

static int read_key(struct text_reader *reader, const char *name, uint8_t key[32],
		    struct error *error)
{
	int size = next_value(reader, name, key, 32, error);

	if (size <= 0)
		return size < 0 ? -1 : cut_short(name, error);
	return size == 32 ? 0 : damaged(reader, name, error);
}

/* The secret is the last thing in a text. */
static int read_secret(struct text_reader *reader, struct signing_key *key, struct error *error)
{
	uint8_t seed[SEED_BYTES];
	struct span word, rest;
	int result = read_key(reader, "secret", seed, error);

	if (result == 0)
		signing_key_from_seed(key, seed);
	explicit_bzero(seed, sizeof(seed));
	if (result == 0 && next_line(reader, &word, &rest))
		return error_set(error, "goes on after its secret, at line %u", reader->line);
	return result;
}

int text_next_credential(struct text_reader *reader, struct signed_credential *credential,
			 struct error *error)
{
	int size = next_value(reader, "credential", credential->bytes, sizeof(credential->bytes),
			      error);
	struct credential parsed;

	if (size <= 0)
		return size;
	credential->size = size;
	return credential_parse(&parsed, credential) ? 1 : damaged(reader, "credential", error);
}

int authority_from_text(struct signing_key *key, const char *text, size_t size, struct error *error)
{
	uint8_t public_key[PUBLIC_KEY_BYTES];
	struct text_reader reader;

	if (text_begin(&reader, TEXT_AUTHORITY, text, size, error) < 0 ||
	    read_key(&reader, "authority", public_key, error) < 0 ||
	    read_secret(&reader, key, error) < 0)
		return -1;
	if (memcmp(public_key, key->public_key, PUBLIC_KEY_BYTES) != 0)
		return error_set(error, "is damaged: its secret is not the authority's");
	return 0;
}

int identity_from_text(struct identity *identity, struct credential *certificate, const char *text,
		       size_t size, struct error *error)
{
	struct text_reader reader;
	int found;

	if (text_begin(&reader, TEXT_IDENTITY, text, size, error) < 0 ||
	    read_key(&reader, "authority", identity->authority, error) < 0)
		return -1;
	found = text_next_credential(&reader, &identity->certificate, error);
	if (found <= 0)
		return found < 0 ? -1 : cut_short("credential", error);
	if (read_secret(&reader, &identity->key, error) < 0)
		return -1;
	if (!credential_parse(certificate, &identity->certificate) ||
	    certificate->kind != CREDENTIAL_CERTIFICATE ||
	    !credential_verify(&identity->certificate, identity->authority))
		return error_set(error, "is damaged: its authority did not sign its certificate");
	if (memcmp(certificate->public_key, identity->key.public_key, PUBLIC_KEY_BYTES) != 0)
		return error_set(error, "is damaged: its secret is not the certificate's");
	return 0;
}

static void print_value(FILE *out, const char *name, const uint8_t *value, size_t size)
{
	char hex[2 * CREDENTIAL_BYTES_MAX + 1];

	fprintf(out, "%s %s\n", name, sodium_bin2hex(hex, sizeof(hex), value, size));
	explicit_bzero(hex, 2 * size);
}

void text_print_head(FILE *out, enum text_kind kind)
{
	fprintf(out, "braid %s " TEXT_VERSION "\n", kinds[kind].name);
}

void text_print_credential(FILE *out, const struct signed_credential *credential)
{
	char text[PREFIX_TEXT_SIZE];
	struct credential parsed;

	if (!credential_parse(&parsed, credential))
		return;
	fprintf(out, "# node %u, %s %u", parsed.node,
		parsed.kind == CREDENTIAL_CERTIFICATE ? "serial" : "revoked up to serial",
		parsed.serial);
	for (unsigned int i = 0; i < parsed.count; i++)
		fprintf(out, ", %s", prefix_format(&parsed.prefixes[i], text));
	fputc('\n', out);
	print_value(out, "credential", credential->bytes, credential->size);
}

void text_print_authority(FILE *out, const struct signing_key *key)
{
	text_print_head(out, TEXT_AUTHORITY);
	print_value(out, "authority", key->public_key, PUBLIC_KEY_BYTES);
	print_value(out, "secret", key->seed, SEED_BYTES);
}

void text_print_identity(FILE *out, const struct identity *identity)
{
	text_print_head(out, TEXT_IDENTITY);
	print_value(out, "authority", identity->authority, PUBLIC_KEY_BYTES);
	text_print_credential(out, &identity->certificate);
	print_value(out, "secret", identity->key.seed, SEED_BYTES);
}
