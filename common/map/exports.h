/* Reads a mesh from the files that routing daemons, maps and labs export. */
#pragma once

#include "common/map/topology.h"

/* For a picture, and so it assumes nothing. The document says whether it failed. */
void export_read(struct topology *topology, struct field root);

/* Says on standard error whatever it had to assume. */
int export_load(struct topology *topology, const char *file, double default_rate_bps,
		struct error *error);
