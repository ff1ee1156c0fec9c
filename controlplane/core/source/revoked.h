/* A source keeps its last path even when that has failed, but never one through a revoked node. */
#pragma once

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/source/sets.h"

/* Also decides each set afresh, since a neighbour may have been shut out. */
void sets_avoid_revoked(struct sets *sets, const struct trust *trust, uint16_t self);
