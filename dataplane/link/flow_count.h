/* Counts the flows that leave by each mesh port, in a Bloom filter for each worker. */
#pragma once

#include "dataplane/port/port.h"

void flow_count_add(const struct worker *worker, unsigned int port, const uint32_t *flow_hashes,
		    size_t count);

/* The rest is for the main thread. */

void flow_count_add_port(const struct port *port);

/* If an epoch has passed, or `at_once`, collects the filters after a grace period. */
void flow_count_run(int64_t now_us, bool at_once);

/* Flows of the last half second or so, for the policies. */
uint32_t flow_count_recent(const struct port *port);

/* Flows of the last 10 to 20 seconds, for the operator. */
uint32_t flow_count_window(const struct port *port);
