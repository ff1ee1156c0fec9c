/* Opens the configured ports, and follows their devices. Main thread only. */
#pragma once

#include "dataplane/port/port.h"

/* Whether some port has no descriptor to sleep on. */
bool ports_need_polling(void);

/*
 * A port that cannot open yet stays down. Fails only if not one of them ever could. The driver of
 * tunnels is given, since it needs higher layers.
 */
int ports_open(const struct config *config, const struct port_driver *tunnels, struct error *error);

/* Follows devices as they come and go. Returns true if anything changed. */
bool ports_refresh(void);
void ports_close(void);
