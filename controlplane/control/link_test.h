/* `braidctl test`: has the data plane load one link. */
#pragma once

#include "controlplane/control/call.h"
#include "controlplane/daemon/daemon.h"

/* NULL until the test is over. */
json_t *command_test(struct daemon *daemon, struct call *call, const struct msg_port *port,
		     uint16_t node);
