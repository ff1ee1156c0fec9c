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

/* Holds them between two turns, for what is too rare to be worth RCU. Frames wait in their rings.
 */
void workers_pause(void);
void workers_resume(void);

/* Whether the main thread and every worker have been round their loops in the last few seconds. */
bool threads_are_alive(int64_t main_ran_us, int64_t now_us);
