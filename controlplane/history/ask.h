/* The history of this node or of another, for the control socket and the status page. */
#pragma once

#include "controlplane/daemon/daemon.h"

/*
 * The report, or an object with an "error". NULL until there is one: call again with the same
 * request on later turns of the loop. The first call gives it its ticket and its time.
 */
json_t *history_ask(struct daemon *daemon, struct history_request *request);
