/* The prefixes that the data plane sends to another gateway while this node has given them up. */
#pragma once

#include "common/config/config.h"
#include "controlplane/core/core.h"

/* Takes the configuration's checked prefixes, and describes them for the data plane. */
void detours_plan(const struct config *config, struct msg_checked *checked);

/* A bit for each check that has such a prefix now. `core` may be NULL. */
uint32_t detours_by_check(const struct core *core);
