/* Signal strengths and live rates, from local radios or from `braidctl set link`. */
#pragma once

#include "controlplane/daemon/daemon.h"
#include "controlplane/radio/nl80211.h"

/* -1 until it is first needed. */
int stations_fd(void);
int64_t stations_run(struct daemon *daemon, bool readable);

void station_apply(struct daemon *daemon, struct hop hop, const struct station *station);
