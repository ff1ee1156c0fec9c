/* What the main thread tells the mirror's. Neither waits for the other's work. */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"
#include "dataplane/kernel/ways.h"

struct orders {
	struct table prefixes; /* of `struct msg_prefix`: those changed since the last take */
	struct msg_checked checked;
	struct way ways[WAY_COUNT];
	bool stop;
};

/* For the main thread. The mirror is woken by orders_flush(), if anything has changed. */
int orders_init(void);
void orders_set_prefix(const struct msg_prefix *update);
void orders_set_checked(const struct msg_checked *checked);
void orders_set_ways(const struct way ways[WAY_COUNT]);
void orders_flush(void);
void orders_stop(void);

/* For the mirror's: a descriptor that is readable when there are new orders, and the orders. */
int orders_fd(void);
void orders_take(struct orders *orders);
