/* Frames from a mesh port: each is checked, and then relayed, delivered or passed up. */
#pragma once

#include "dataplane/port/port.h"

void mesh_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count);

/* Before the workers start. */
int mesh_input_init(struct error *error);
