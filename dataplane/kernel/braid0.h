/* Sets up braid0, the kernel's way into the mesh. Slow thread only. */
#pragma once

#include "common/config/config.h"

int braid0_open(const struct config *config, struct error *error);

/* Makes it again if it was deleted, and raises it if it was set down. */
void braid0_refresh(void);
unsigned int braid0_ifindex(void);

/*
 * Under `require`, braid0 outlasts the process, and a route into it outlasts its announcement. The
 * kernel then never sends a site's packets by a wider route, in clear. braid0_refresh() applies it.
 */
void braid0_set_encryption(enum encryption encryption);
bool braid0_fails_closed(void);
