/* What braidctl can ask for. */
#pragma once

#include "controlplane/control/call.h"
#include "controlplane/daemon/daemon.h"

/* The answer, or NULL to be called again at a later turn of the loop. */
json_t *command_run(struct daemon *daemon, struct call *call);
