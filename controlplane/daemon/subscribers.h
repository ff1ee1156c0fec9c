/* Gives the data plane the subscribers' plans, and keeps what it last said of their traffic. */
#pragma once

#include "controlplane/daemon/daemon.h"

struct subscriber_uses {
	struct msg_subscriber_use *listed; /* as the configuration's `by_id` */
	struct msg_uses hosts;
};

void subscribers_send(struct daemon *daemon);

/* The answers come before those of the next daemon_query(). */
void subscribers_ask(struct daemon *daemon);
void subscribers_take_uses(const struct daemon *daemon, const struct msg *msg);

/* The data plane must be attached. */
const struct subscriber_uses *subscriber_uses(void);
