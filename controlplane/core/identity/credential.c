#include "controlplane/core/identity/credential.h"

#include "controlplane/core/base/codec.h"

/* All that the authority signs. */
static void body(struct codec *codec, struct credential *credential)
{
	INTEGER(codec, credential->kind);
	node_id(codec, &credential->node);
	INTEGER(codec, credential->serial);
	require(codec, credential->serial != 0);
	if (codec->failed || credential->kind == CREDENTIAL_REVOCATION)
		return;
	require(codec, credential->kind == CREDENTIAL_CERTIFICATE);
	bytes(codec, credential->public_key, PUBLIC_KEY_BYTES);
	COUNT(codec, credential->count, CERTIFICATE_PREFIXES_MAX);
	for (unsigned int i = 0; i < credential->count; i++)
		prefix(codec, &credential->prefixes[i]);
}

bool credential_sign(const struct credential *credential, const struct signing_key *authority,
		     struct signed_credential *out)
{
	struct codec codec = {out->bytes, out->bytes + sizeof(out->bytes) - SIGNATURE_BYTES,
			      .writing = true};

	body(&codec, (struct credential *)credential);
	if (codec.failed)
		return false;
	signature_make(authority, SIGNED_CREDENTIAL, out->bytes, codec.at - out->bytes, codec.at);
	out->size = codec.at - out->bytes + SIGNATURE_BYTES;
	return true;
}

bool credential_parse(struct credential *credential, const struct signed_credential *in)
{
	struct codec codec = {(uint8_t *)in->bytes, in->bytes + MAX(in->size - SIGNATURE_BYTES, 0)};

	credential->count = 0;
	body(&codec, credential);
	return !codec.failed && codec.at == codec.end;
}

bool credential_verify(const struct signed_credential *in,
		       const uint8_t authority[PUBLIC_KEY_BYTES])
{
	size_t size = in->size - SIGNATURE_BYTES;

	return signature_verify(authority, SIGNED_CREDENTIAL, in->bytes, size, in->bytes + size);
}

bool certificate_covers(const struct credential *certificate, const struct prefix *prefix)
{
	for (unsigned int i = 0; i < certificate->count; i++)
		if (prefix_covers(&certificate->prefixes[i], prefix))
			return true;
	return false;
}
