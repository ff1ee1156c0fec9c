/*
 * Runs the health checks that announcements depend on.
 *
 * A run starts at every interval, whether or not the one before has ended, so a slow uplink still
 * answers once an interval. A run that is overdue counts as failed until it passes after all.
 */
#pragma once

#include "controlplane/core/announce/offer.h"

/* A check goes on as it was if `before` (which may be NULL) had one with the same command. */
void checks_start(const struct config *config, const struct config *before);
void checks_stop(void);

enum health checks_health(size_t index);

/*
 * The checks whose bits are in `detoured` run as check_user(). Sets `*changed` if a check's health
 * changed. Returns when to call again.
 */
int64_t checks_run(int64_t now_us, uint32_t detoured, bool *changed);
