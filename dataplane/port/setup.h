/* Opens the configured ports, and follows their devices. Main thread only. */
#pragma once

#include "common/config/config.h"

/* Whether some port has no descriptor to sleep on. */
bool ports_need_polling(void);

/* A port that cannot open yet stays down. Fails only if not one of them ever could. */
int ports_open(const struct config *config, struct error *error);

/* Follows devices as they come and go. Returns true if anything changed. */
bool ports_refresh(void);
void ports_close(void);
