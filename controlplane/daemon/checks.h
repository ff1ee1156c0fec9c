/* Runs the health checks that announcements depend on. */
#pragma once

#include "common/config/config.h"

/* A check fails until it first passes, unless `before` (which may be NULL) had the same one. */
void checks_start(const struct config *config, const struct config *before);
void checks_stop(void);

bool checks_pass(size_t index);

/* Sets `*changed` if a verdict changed. Returns when to call again. */
int64_t checks_run(int64_t now_us, bool *changed);
