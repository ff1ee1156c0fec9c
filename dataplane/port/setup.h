/* Opens the configured ports, and follows their devices. Main thread only. */
#pragma once

#include "common/config/config.h"

/* Whether some port has no descriptor to sleep on. */
bool ports_need_polling(void);

/* Fails if not one of the ports exists, which is more likely a mistake than a late start. */
int ports_check(const struct config *config, struct error *error);

/* Fails if a port can never work. */
int ports_open(const struct config *config, struct error *error);

/* Follows interfaces as they come and go. Returns true if anything changed. */
bool ports_refresh(void);
void ports_close(void);
