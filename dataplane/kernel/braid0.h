/* Sets up braid0, the kernel's way into the mesh. Slow thread only. */
#pragma once

#include "common/config/config.h"

int braid0_open(const struct config *config, struct error *error);

/* Makes it again if it was deleted, and raises it if it was set down. */
void braid0_refresh(void);
unsigned int braid0_ifindex(void);

/* If the node serves hosts. */
void braid0_enable_forwarding(const struct config *config);
