/* This node's load, summed over its links, for hellos and policies. */
#pragma once

#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/neighbors.h"
#include "controlplane/core/neighbor/ports.h"

struct node_stats;

struct node_stats *node_stats_create(struct core_env *env, struct ports *ports,
				     struct neighbors *neighbors);

/* Cached between the data plane's measurements. */
const struct node_view *node_stats_view(struct node_stats *self);
void node_stats_invalidate(struct node_stats *self);

float node_stats_channel_utilisation(const struct node_stats *self, const struct core_port *port);
