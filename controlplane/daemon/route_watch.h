/* Follows the kernel's routes by netlink, for delivery.c and redistribute.c. */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"

/* Again after a reload. The configuration must last until the next call. */
void route_watch_start(const struct config *config);

int route_watch_fd(void);

/* Sets `changed` if there is something else to announce. Returns when to call again. */
int64_t route_watch_run(int64_t now_us, bool readable, const struct msg_port *ports,
			unsigned int port_count, bool *changed);
