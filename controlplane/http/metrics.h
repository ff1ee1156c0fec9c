/* Prometheus metrics over HTTP, if the configuration asks for them. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* -1 while metrics are not served. */
int metrics_fd(void);

/* Opens the listener too, once a second until that works. */
int64_t metrics_run(struct daemon *daemon);
