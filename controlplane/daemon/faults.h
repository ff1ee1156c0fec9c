/* Decides what is wrong with this node, its links apart. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* The core's `find_faults`. The context is the daemon. */
void faults_find(void *context, struct faults *faults);
