/* Stops the use of paths through revoked nodes, even a set's last path. */
#pragma once

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/source/sets.h"

/* Also decides each set afresh, since a neighbour may have been shut out. */
void sets_avoid_revoked(struct sets *sets, const struct trust *trust, uint16_t self);
