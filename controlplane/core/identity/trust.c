#include "controlplane/core/identity/trust.h"

#include "controlplane/core/base/auth.h"

#include <sodium.h>
#include <stdlib.h>

struct trust *trust_create(const struct identity *own, bool required)
{
	struct trust *trust = xcalloc(1, sizeof(*trust));
	struct credential certificate;

	trust->own = *own;
	trust->required = required;
	trust->nodes = TABLE_OF(struct known_node, node, TRUSTED_NODES_MAX);
	if (trust_learn(trust, LONG_AGO, &own->certificate, &certificate) == LEARNT_NEW)
		trust->own_serial = certificate.serial;
	return trust;
}

void trust_destroy(struct trust *trust)
{
	if (trust == NULL)
		return;
	table_clear(&trust->nodes);
	explicit_bzero(trust, sizeof(*trust));
	free(trust);
}

unsigned int trust_bucket(uint16_t node)
{
	return node % SUMMARY_BUCKETS;
}

const struct known_node *trust_find(const struct trust *trust, uint16_t node)
{
	return trust != NULL ? table_find(&trust->nodes, &node) : NULL;
}

/* Adds a node to the summary, or takes it out again. */
static void toggle_in_summary(struct trust *trust, const struct known_node *known)
{
	uint64_t serials = (uint64_t)known->revoked << 32 | known->serial;
	uint32_t hash = serials != 0 ? (uint32_t)mix64(known->node ^ mix64(serials)) : 0;

	trust->summary[trust_bucket(known->node)] ^= hash;
	trust->digest ^= hash;
}

static bool is_news(const struct known_node *known, const struct credential *credential)
{
	if (known == NULL)
		return true;
	if (credential->serial <= known->revoked)
		return false;
	return credential->kind == CREDENTIAL_REVOCATION || credential->serial > known->serial;
}

enum learnt trust_learn(struct trust *trust, int64_t now_us, const struct signed_credential *in,
			struct credential *parsed)
{
	struct known_node *known;

	if (!credential_parse(parsed, in))
		return LEARNT_INVALID;
	if (!is_news(trust_find(trust, parsed->node), parsed))
		return LEARNT_NOTHING;
	if (!credential_verify(in, trust->own.authority))
		return LEARNT_INVALID;
	known = table_get(&trust->nodes, &parsed->node);
	if (known == NULL)
		return LEARNT_NO_ROOM;

	toggle_in_summary(trust, known);
	if (parsed->kind == CREDENTIAL_CERTIFICATE) {
		known->serial = parsed->serial;
		known->certificate = *in;
		known->certified_us = now_us;
		memcpy(known->public_key, parsed->public_key, PUBLIC_KEY_BYTES);
		trust->certificates++;
	} else {
		known->revoked = parsed->serial;
		known->revocation = *in;
		if (known->serial <= known->revoked)
			known->serial = UNPROVEN;
		trust->revocations++;
	}
	toggle_in_summary(trust, known);
	return LEARNT_NEW;
}

static const struct known_node *find_certified(const struct trust *trust, uint16_t node)
{
	const struct known_node *known = trust_find(trust, node);

	return known != NULL && known->serial != UNPROVEN ? known : NULL;
}

uint32_t trust_verify(const struct trust *trust, uint16_t node, enum signed_thing thing,
		      const void *data, size_t size, const uint8_t signature[SIGNATURE_BYTES])
{
	const struct known_node *known = find_certified(trust, node);

	return known != NULL && signature_verify(known->public_key, thing, data, size, signature)
		       ? known->serial
		       : UNPROVEN;
}

bool trust_accepts(const struct trust *trust, uint16_t node, uint32_t serial)
{
	const struct known_node *known = trust_find(trust, node);

	if (trust == NULL)
		return true;
	if (known == NULL)
		return serial != UNPROVEN || !trust->required;
	return serial > known->revoked && serial >= known->serial;
}

int64_t trust_keeps_until_us(const struct trust *trust, uint16_t node, uint32_t serial)
{
	const struct known_node *known = trust_find(trust, node);

	if (trust_accepts(trust, node, serial))
		return NEVER;
	if (known == NULL || (known->revoked != 0 && serial <= known->revoked))
		return LONG_AGO;
	return known->certified_us + PROOF_GRACE_US;
}

bool trust_is_revoked(const struct trust *trust, uint16_t node)
{
	const struct known_node *known = trust_find(trust, node);

	return known != NULL && known->serial == UNPROVEN;
}

bool trust_bars(const struct trust *trust, uint16_t node)
{
	return find_certified(trust, node) == NULL && !trust_accepts(trust, node, UNPROVEN);
}

bool trust_allows_route(const struct trust *trust, uint16_t source, const struct route *route)
{
	if (trust == NULL || trust->revocations == 0)
		return true;
	for (unsigned int i = 0; i < route->count; i++)
		if (trust_is_revoked(trust, route->hops[i].node))
			return false;
	return !trust_is_revoked(trust, source);
}

/* Where identities are optional a limit would protect nothing: any unused id could evade it. */
unsigned int trust_filter_prefixes(const struct trust *trust, struct announcement *announcement)
{
	const struct known_node *known = find_certified(trust, announcement->key.origin);
	unsigned int count = announcement->count;
	struct credential certificate;

	if (trust == NULL || !trust->required)
		return 0;
	announcement->count = 0;
	if (known == NULL || !credential_parse(&certificate, &known->certificate))
		return count;
	for (unsigned int i = 0; i < count; i++)
		if (certificate_covers(&certificate, &announcement->prefixes[i]))
			announcement->prefixes[announcement->count++] = announcement->prefixes[i];
	return count - announcement->count;
}

void trust_exchange_secret(const struct trust *trust, uint8_t secret[32])
{
	crypto_sign_ed25519_sk_to_curve25519(secret, (const uint8_t *)&trust->own.key);
}

static bool exchange_key_of(const struct trust *trust, uint16_t node, uint8_t public_key[32])
{
	const struct known_node *known = find_certified(trust, node);

	return known != NULL &&
	       crypto_sign_ed25519_pk_to_curve25519(public_key, known->public_key) == 0;
}

bool trust_accepts_exchange_key(const struct trust *trust, uint16_t node,
				const uint8_t public_key[32])
{
	uint8_t certified[32];

	if (!exchange_key_of(trust, node, certified))
		return trust_accepts(trust, node, UNPROVEN);
	return crypto_verify_32(certified, public_key) == 0;
}

bool trust_shared_secret(const struct trust *trust, uint16_t node, uint8_t shared[32])
{
	uint8_t secret[32], public_key[32];
	bool agreed;

	if (!exchange_key_of(trust, node, public_key))
		return false;
	trust_exchange_secret(trust, secret);
	agreed = crypto_scalarmult_curve25519(shared, secret, public_key) == 0;
	explicit_bzero(secret, sizeof(secret));
	return agreed;
}

uint32_t trust_own_fingerprint(const struct trust *trust)
{
	return trust != NULL ? key_fingerprint(trust->own.key.public_key) : 0;
}
