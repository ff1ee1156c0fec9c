#pragma once

#include "tools/sim/network.h"

/* Lets the node survey the mesh, and runs the network until it has. The node must be running. */
const struct mesh_graph *node_survey(struct sim_node *node);

/* The same, and what it cost. JSON's null if the node is off. */
json_t *survey_report(struct sim_node *node);
