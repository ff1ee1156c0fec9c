#pragma once

#include "controlplane/daemon/daemon.h"

/* The flows that this node bonds, and the waiting of those that end here. */
json_t *show_bonds(const struct daemon *daemon);
