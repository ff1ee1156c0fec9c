/* Carries out the control plane's commands, and answers its queries. Main thread only. */
#pragma once

#include "dataplane/base/events.h"

/* `readable` is about control_fd(). Returns true if more commands are waiting. */
bool commands_run(const char *config_file, int64_t now_us, bool readable);

/* Passes on a worker's event. */
void commands_forward(const struct event *event);
void commands_send_ports(void);
