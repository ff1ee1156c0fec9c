/* What braidctl can ask for. */
#pragma once

#include "controlplane/daemon/server.h"

/* The answer, or NULL to be called again at a later turn of the loop. */
json_t *command_run(struct daemon *daemon, struct call *call);

json_t *command_error(const char *format, ...) PRINTF_LIKE(1);

/* `ping` and `trace` */
json_t *command_trace(struct daemon *daemon, struct call *call, struct field request);
