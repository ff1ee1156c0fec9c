#include "controlplane/core/identity/credential.h"

struct credential_head {
	uint8_t kind;
	uint16_t node_be;
	uint32_t serial_be;
} __attribute__((packed));

static bool put(struct signed_credential *out, const void *data, size_t size)
{
	if (out->size + size + SIGNATURE_BYTES > sizeof(out->bytes))
		return false;
	memcpy(out->bytes + out->size, data, size);
	out->size += size;
	return true;
}

static bool put_certified(struct signed_credential *out, const struct credential *certificate)
{
	bool fits = put(out, certificate->public_key, PUBLIC_KEY_BYTES) &&
		    put(out, &certificate->count, 1);

	for (unsigned int i = 0; fits && i < certificate->count; i++) {
		const struct prefix *prefix = &certificate->prefixes[i];

		fits = put(out, &prefix->family, 1) && put(out, &prefix->length, 1) &&
		       put(out, prefix->address, howmany(prefix->length, 8));
	}
	return fits;
}

bool credential_sign(const struct credential *credential, const struct signing_key *authority,
		     struct signed_credential *out)
{
	const struct credential_head head = {credential->kind, htobe16(credential->node),
					     htobe32(credential->serial)};

	out->size = 0;
	put(out, &head, sizeof(head));
	if (credential->kind == CREDENTIAL_CERTIFICATE && !put_certified(out, credential))
		return false;
	signature_make(authority, SIGNED_CREDENTIAL, out->bytes, out->size, out->bytes + out->size);
	out->size += SIGNATURE_BYTES;
	return true;
}

static bool get(const uint8_t **at, const uint8_t *end, void *data, size_t size)
{
	if (size > (size_t)(end - *at))
		return false;
	memcpy(data, *at, size);
	*at += size;
	return true;
}

static bool get_prefix(const uint8_t **at, const uint8_t *end, struct prefix *prefix)
{
	uint8_t family, length, address[16] = {0};

	if (!get(at, end, &family, 1) || !get(at, end, &length, 1))
		return false;
	if ((family != 4 && family != 6) || length > 8 * address_size(family))
		return false;
	if (!get(at, end, address, howmany(length, 8)))
		return false;
	*prefix = prefix_make(family, address, length);
	return true;
}

static bool get_certified(const uint8_t **at, const uint8_t *end, struct credential *certificate)
{
	bool sound = get(at, end, certificate->public_key, PUBLIC_KEY_BYTES) &&
		     get(at, end, &certificate->count, 1) &&
		     certificate->count <= CERTIFICATE_PREFIXES_MAX;

	for (unsigned int i = 0; sound && i < certificate->count; i++)
		sound = get_prefix(at, end, &certificate->prefixes[i]);
	return sound;
}

bool credential_parse(struct credential *credential, const struct signed_credential *in)
{
	const uint8_t *at = in->bytes, *end = at + MAX(in->size - SIGNATURE_BYTES, 0);
	struct credential_head head;

	if (!get(&at, end, &head, sizeof(head)))
		return false;
	credential->kind = head.kind;
	credential->node = be16toh(head.node_be);
	credential->serial = be32toh(head.serial_be);
	credential->count = 0;
	if (credential->node == 0 || credential->node > NODE_ID_MAX || credential->serial == 0)
		return false;
	if (head.kind == CREDENTIAL_CERTIFICATE)
		return get_certified(&at, end, credential) && at == end;
	return head.kind == CREDENTIAL_REVOCATION && at == end;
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
