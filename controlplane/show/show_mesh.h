/* The whole mesh, as a survey finds it. */
#pragma once

#include "controlplane/core/survey/graph.h"
#include "controlplane/daemon/daemon.h"

/*
 * A copy of a graph for one who asked at `asked_us`, to be freed with graph_free(). NULL until
 * there is one: call again on later turns of the loop. The data plane must be attached.
 */
struct mesh_graph *daemon_graph(struct daemon *daemon, int64_t asked_us);

/* As a NetJSON NetworkGraph. Any thread may call it. */
json_t *graph_json(const struct mesh_graph *graph);
