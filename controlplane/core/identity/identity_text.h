/*
 * Identities, credentials and the authority's key as text.
 *
 * The first line is "braid KIND VERSION". Each other is a comment, or a name and a value in
 * hexadecimal. Errors are phrased to follow a file's name, and never quote the text.
 */
#pragma once

#include "common/base/log.h"
#include "controlplane/core/identity/trust.h"

#include <stdio.h>

enum text_kind {
	TEXT_AUTHORITY,
	TEXT_IDENTITY,
	TEXT_REVOCATION,
	TEXT_CREDENTIALS,
};

struct text_reader {
	const char *at, *end;
	unsigned int line;
};

int text_begin(struct text_reader *reader, enum text_kind kind, const char *text, size_t size,
	       struct error *error);

/* Returns 1 with the next credential, which is well formed but not verified, or 0 at the end. */
int text_next_credential(struct text_reader *reader, struct signed_credential *credential,
			 struct error *error);

int authority_from_text(struct signing_key *key, const char *text, size_t size,
			struct error *error);

/* Also checks that its parts belong together, and gives the certificate's content. */
int identity_from_text(struct identity *identity, struct credential *certificate, const char *text,
		       size_t size, struct error *error);

void text_print_head(FILE *out, enum text_kind kind);
void text_print_credential(FILE *out, const struct signed_credential *credential);
void text_print_authority(FILE *out, const struct signing_key *key);
void text_print_identity(FILE *out, const struct identity *identity);
