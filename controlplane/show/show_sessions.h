#pragma once

#include "controlplane/daemon/daemon.h"

/* How the traffic with each other node is protected. */
json_t *show_sessions(const struct daemon *daemon);
