/*
 * What a mesh's authority signs: certificates and revocations.
 *
 * The authority numbers the certificates of each node id from 1. That serial takes the place of a
 * date, which a box without a clock could not check.
 */
#pragma once

#include "controlplane/core/base/message.h"
#include "controlplane/core/identity/signature.h"

#define CERTIFICATE_PREFIXES_MAX 64

enum credential_kind {
	CREDENTIAL_CERTIFICATE = 1, /* binds an id to a key and to prefixes */
	CREDENTIAL_REVOCATION = 2,  /* ends the id's certificates up to this serial */
};

struct credential {
	uint8_t kind;
	uint16_t node;
	uint32_t serial;

	/* Of a certificate */
	uint8_t public_key[PUBLIC_KEY_BYTES];
	uint8_t count;
	struct prefix prefixes[CERTIFICATE_PREFIXES_MAX];
};

/* False if it has too many prefixes to fit. */
bool credential_sign(const struct credential *credential, const struct signing_key *authority,
		     struct signed_credential *out);

/* Checks the form alone. */
bool credential_parse(struct credential *credential, const struct signed_credential *in);

/* Of one that parses. */
bool credential_verify(const struct signed_credential *in,
		       const uint8_t authority[PUBLIC_KEY_BYTES]);

bool certificate_covers(const struct credential *certificate, const struct prefix *prefix);
