/* The data plane's end of the channel to the control plane. Main thread only. */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"

int control_listen(const struct config *config, struct error *error);
void control_close(void);

/* The listener while no control plane is attached, and then the channel. */
int control_fd(void);

enum control_change {
	CONTROL_UNCHANGED,
	CONTROL_ATTACHED,
	CONTROL_DETACHED,
};

/* Accepts a control plane, or notices that it has gone. `readable` is about control_fd(). */
enum control_change control_poll(bool readable);
bool control_is_attached(void);

/* The next command, which lasts until the next call, or NULL. */
const struct msg *control_receive(void);

/* For reports that are repeated anyway, and may be lost when the ring is full. */
void control_send(const struct msg *msg);

/* For what must arrive. A control plane that does not take it is dropped, and attaches anew. */
void control_send_state(const struct msg *msg);
void control_flush(void);
