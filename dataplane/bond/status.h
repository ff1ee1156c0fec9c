/* Each bond as the operator sees it. Its worker writes, and the main thread reads. */
#pragma once

#include "common/ipc/bond_status.h"
#include "dataplane/base/thread.h"

/* For each worker. */
#define SENDERS_MAX 32

/* Names the flow by one of its packets, which is sound. */
void status_name(struct bond_status *status, const void *ip, size_t length);

void status_publish(const struct worker *worker, unsigned int index,
		    const struct bond_status *status);

/* For the main thread. Returns how many bonds there are, which may be more than it lists. */
unsigned int status_list(struct bond_status list[BONDS_LISTED_MAX]);
