/* Prometheus metrics over HTTP, if the configuration asks for them. */
#pragma once

#include "controlplane/daemon/daemon.h"

int metrics_open(struct daemon *daemon, struct error *error);

/* -1 while metrics are off. */
int metrics_fd(void);
int64_t metrics_run(struct daemon *daemon);
