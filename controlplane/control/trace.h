/* Finds the paths that a packet would take, and waits for a fresh round of probes over them. */
#pragma once

#include "controlplane/control/call.h"
#include "controlplane/daemon/daemon.h"

/* For `ping` and `trace`. The answer, or NULL to be called again. */
json_t *command_trace(struct daemon *daemon, struct call *call, struct field request);
