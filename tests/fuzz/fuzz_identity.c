/* Credentials, wrappers and the text files. The input is also laid over sound ones of each. */
#include "controlplane/core/announce/wrapped_credentials.h"
#include "controlplane/core/identity/identity_text.h"
#include "tests/fuzz/fuzz.h"

#include <sodium.h>

static struct identity sound;
static char *sound_text;
static size_t sound_size;

static void make_identity(void)
{
	struct credential certificate = {CREDENTIAL_CERTIFICATE, 7, 1, .count = 2};
	FILE *out = open_memstream(&sound_text, &sound_size);

	assert(sodium_init() >= 0);
	signing_key_from_seed(&sound.key, (uint8_t[SEED_BYTES]){1});
	memcpy(sound.authority, sound.key.public_key, PUBLIC_KEY_BYTES);
	memcpy(certificate.public_key, sound.key.public_key, PUBLIC_KEY_BYTES);
	prefix_parse(&certificate.prefixes[0], "192.0.2.0/24");
	prefix_parse(&certificate.prefixes[1], "2001:db8::/32");
	credential_sign(&certificate, &sound.key, &sound.certificate);
	text_print_identity(out, &sound);
	fclose(out);
}

static void try_credential(const struct signed_credential *in)
{
	struct signed_credential unwrapped;
	struct announcement wrapper;
	struct credential parsed;

	credential_wrap(&wrapper, in);
	assert(credential_unwrap(&wrapper, &unwrapped) && unwrapped.size == in->size &&
	       memcmp(unwrapped.bytes, in->bytes, in->size) == 0);
	if (credential_parse(&parsed, in) && credential_verify(in, sound.authority))
		assert(memcmp(in->bytes, sound.certificate.bytes, in->size) == 0);
}

static void try_text(const char *text, size_t size)
{
	struct signed_credential credential;
	struct credential certificate;
	struct text_reader reader;
	struct identity identity;
	struct error error;

	authority_from_text(&identity.key, text, size, &error);
	if (identity_from_text(&identity, &certificate, text, size, &error) == 0)
		assert(certificate.node == 7);
	text_begin(&reader, TEXT_CREDENTIALS, text, size, &error);
	while (text_next_credential(&reader, &credential, &error) != 0)
		continue;
}

/* The first two bytes say where the rest go. */
static void lay_over(void *target, size_t room, const uint8_t *data, size_t size)
{
	size_t at = size >= 2 ? (data[0] << 8 | data[1]) % room : 0;

	if (size > 2)
		memcpy((char *)target + at, data + 2, size - 2 < room - at ? size - 2 : room - at);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct signed_credential credential = {.size = MIN(size, CREDENTIAL_BYTES_MAX)};
	char *text;

	if (sound_text == NULL)
		make_identity();
	memcpy(credential.bytes, data, credential.size);
	try_credential(&credential);
	try_text((const char *)data, size);

	credential = sound.certificate;
	lay_over(credential.bytes, credential.size, data, size);
	try_credential(&credential);
	text = memcpy(xcalloc(sound_size, 1), sound_text, sound_size);
	lay_over(text, sound_size, data, size);
	try_text(text, sound_size);
	free(text);
	return 0;
}
