/* What the main and slow threads tell the mirror's. None waits for another's work. */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"
#include "dataplane/kernel/ifaces.h"

struct mailbox {
	struct table prefixes; /* of `struct msg_prefix`: those changed since the last take */
	struct msg_checked checked;
	struct iface ifaces[IFACE_COUNT];
	bool fails_closed, stop;
};

/* For those two. Prefixes wake the mirror only at mailbox_flush(), and the rest at once. */
int mailbox_init(void);
void mailbox_set_prefix(const struct msg_prefix *update);
void mailbox_set_checked(const struct msg_checked *checked);
void mailbox_set_ifaces(const struct iface ifaces[IFACE_COUNT]);
void mailbox_set_fails_closed(bool fails_closed);
void mailbox_flush(void);
void mailbox_stop(void);

/* For the mirror's: a descriptor that is readable when there are updates, and the updates. */
int mailbox_fd(void);
void mailbox_take(struct mailbox *mailbox);
