/* The data plane's end of the channel. Main thread only. */
#pragma once

#include "dataplane/base/events.h"

int control_listen(const struct config *config, struct error *error);
void control_close(void);

/* The listener while no control plane is attached, and then the channel. */
int control_fd(void);

/* Attaches a control plane, or carries out what it has sent. Returns true if more is waiting. */
bool control_run(int64_t now_us, bool readable);

/* For reports that are repeated anyway, and may be lost when the ring is full. */
void control_send(const struct msg *msg);

/* For what must arrive. A control plane that does not take it is dropped, and attaches anew. */
void control_send_state(const struct msg *msg);

/* Passes on a worker's event. */
void control_forward(const struct event *event);
void control_send_ports(void);
void control_flush(void);
