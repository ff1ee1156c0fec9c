/* security.identity_file */
#pragma once

#include "common/config/config.h"
#include "controlplane/core/identity/trust.h"

/* Checks that it is for the configured node. The caller wipes `identity`, whatever the result. */
int identity_file_load(const struct config *config, struct identity *identity, struct error *error);

/* Logs what is unsafe about a sound identity, or will not work as the configuration means. */
void identity_file_warn(const struct config *config, const struct identity *identity);
