/* What the status page shows. For the HTTP thread. `graph` is the NetJSON of the whole mesh. */
#pragma once

#include "controlplane/http/state_copy.h"

#include <stdio.h>

struct view_request {
	long width, height, legend_width; /* in pixels; any value is made to fit */
	long node;                        /* that is chosen, or 0 */
	double held_s;                    /* since the graph was made */
};

/* The map, the legend and the chosen node's details, as JSON. */
int status_write_view(FILE *out, json_t *graph, const struct state_copy *state,
		      struct view_request request, struct error *error);

/* The picture that `braidctl map` draws. */
int status_write_map(FILE *out, json_t *graph, struct error *error);
