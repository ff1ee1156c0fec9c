/* Joins bonding to the workers: it brings each bonded frame and report to the one that owns it. */
#pragma once

#include "dataplane/base/thread.h"

/* Does what is due at both ends of the worker's bonds. Returns when to call again. */
int64_t bonding_run(struct worker *worker, int64_t deadline_us);

/* The rest is for the main thread. */

/* The packet buffers that bonding may keep, for each worker. */
unsigned int bonding_buffers(const struct config *config);

int bonding_init(const struct config *config, struct error *error);
