/* The data plane's end of the channel to the control plane. */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"

int control_listen(const struct config *config, struct error *error);
void control_close(void);

/* For the slow thread: the socket to wait on, which is -1 while a control plane is attached. */
int control_listener(void);

/* Returns whether it has admitted a control plane, which control_poll() will then attach. */
bool control_accept(void);

/* The rest is for the main thread, and never waits. */

/* -1 while no control plane is attached. */
int control_fd(void);

enum control_change {
	CONTROL_UNCHANGED,
	CONTROL_ATTACHED,
	CONTROL_DETACHED,
};

/* Attaches a control plane, or notices that it has gone. `readable` is about control_fd(). */
enum control_change control_poll(bool readable);
bool control_is_attached(void);

/* The next command, which lasts until the next call, or NULL. */
const struct msg *control_receive(void);

/* For reports that are repeated anyway, and may be lost when the ring is full. */
void control_send(const struct msg *msg);

/*
 * For what must arrive. It is kept while the ring is full. A control plane that does not take it is
 * dropped, and attaches anew.
 */
void control_send_state(const struct msg *msg);

/* Returns when to call again. */
int64_t control_flush(int64_t now_us);
