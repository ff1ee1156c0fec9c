/*
 * A worker's loop, which takes packets from its receive queues to their way out:
 *
 *   ip/edge_input, kernel/input -> ip/ingress -> ip/steer -> mesh/push -> link/output -> port
 *   mesh/input -> mesh/relay ---------------------------------------------^
 *             `-> mesh/payload -> ip/egress -> link/output, or the kernel
 */
#pragma once

#include "common/config/config.h"

int workers_start(const struct config *config, struct error *error);
void workers_stop(void);

/* Whether every worker has been round its loop, or asleep, within the last few seconds. */
bool workers_healthy(int64_t now_us);
