/* Finds this node's prefixes that another node announces too, though that is not meant. */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/env.h"

/* `prefixes` are the core's. The subject is what the other node announces. */
void clashes_find(const struct config *config, const struct table *prefixes, struct fault *fault);
