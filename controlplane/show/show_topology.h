/* No node holds the whole mesh. This one knows its own links and those of its paths. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* The links that this node knows of, as a NetJSON NetworkGraph. */
json_t *show_topology(const struct daemon *daemon);
