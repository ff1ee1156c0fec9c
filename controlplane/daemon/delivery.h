/*
 * Follows the kernel's routes, to tell which announced prefixes this node can no longer deliver:
 * those whose routes have gone, or lead to an interface without a carrier. A prefix with a check is
 * left to that.
 */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"

/* Again after a reload, which keeps what is known of each prefix. */
void delivery_start(const struct config *config);

int delivery_fd(void);

/* Sets `changed` if delivery_is_lost() has a new answer. Returns when to call again. */
int64_t delivery_run(int64_t now_us, bool readable, const struct msg_port *ports,
		     unsigned int port_count, bool *changed);

bool delivery_is_lost(const struct prefix *prefix);
