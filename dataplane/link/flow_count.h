/* Counts the flows that leave by each mesh port, from the workers' filters. Main thread only. */
#pragma once

#include "dataplane/port/port.h"

void flow_count_init(void);

/* Collects the filters if an epoch has passed, or if `at_once`. */
void flow_count_run(int64_t now_us, bool at_once);

/* Flows of the last half second or so, for the policies. */
uint32_t flow_count_recent(const struct port *port);

/* Flows of the last 10 to 20 seconds, for the operator. */
uint32_t flow_count_window(const struct port *port);
