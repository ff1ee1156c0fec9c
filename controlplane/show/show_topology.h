/* No node holds the whole mesh. This one knows its own links and those of its paths. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* The links that this node knows of, as a NetJSON NetworkGraph. */
json_t *show_topology(const struct daemon *daemon);

/* A NetworkGraph, which takes the two lists. */
json_t *show_graph(uint16_t router, json_t *nodes, json_t *links);
