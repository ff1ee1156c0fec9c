#pragma once

#include "controlplane/daemon/daemon.h"

/* How the traffic with each other node is protected. */
json_t *show_sessions(const struct daemon *daemon);

struct peer;

/* One of its rows, or NULL for a node that no traffic is exchanged with. */
json_t *show_session(const struct daemon *daemon, const struct peer *peer);
