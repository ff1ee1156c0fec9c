#pragma once

#include "controlplane/daemon/daemon.h"

/* The peers of all tunnel ports, as of the last query. */
json_t *show_tunnels(const struct daemon *daemon);
