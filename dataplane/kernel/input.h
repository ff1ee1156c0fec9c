/* Packets that the kernel sends: into the mesh from braid0, or out of a port from its twin. */
#pragma once

#include "dataplane/port/tap.h"

/* Returns the number of packets read. */
unsigned int kernel_input(struct worker *worker, const struct tap *tap);
