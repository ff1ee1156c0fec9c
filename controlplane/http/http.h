/* The protocol thread's side of the HTTP server: it starts that, and sends it snapshots. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* -1 while nothing is served. */
int http_fd(void);

/* Opens the listener too, once a second until that works. Returns when to call again. */
int64_t http_run(struct daemon *daemon, bool readable);
