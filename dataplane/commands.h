/* Carries out the control plane's commands, and answers its queries. Main thread only. */
#pragma once

#include "dataplane/base/events.h"

/* `readable` is about control_fd(). Returns true if more commands are waiting. */
bool commands_run(int64_t now_us, bool readable);

/* Tells the control plane that this node is stopping. */
void commands_send_stopping(void);

/* When it had withdrawn the prefixes: NEVER until it has, and LONG_AGO if none is attached. */
int64_t commands_withdrawn_us(void);

/* Passes on a worker's event. */
void commands_forward(const struct event *event);
