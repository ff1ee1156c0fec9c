/*
 * A trial also covers the key and the identity, which the operator has overwritten by the time that
 * it begins. So those that were in use are kept until it is confirmed.
 */
#pragma once

#include "common/config/config.h"
#include "controlplane/core/base/auth.h"
#include "controlplane/core/identity/trust.h"

/* `trust` may be NULL. */
int confirmed_secrets_save(const struct keyring *keys, const struct trust *trust,
			   struct error *error);

/* Has the configuration name them, in place of its own files. */
void confirmed_secrets_use(struct config *config);
void confirmed_secrets_remove(void);
