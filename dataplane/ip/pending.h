/* Packets that wait, in order, for discovery to find their paths. Each worker has its own queue. */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"

#define PENDING_MAX 2048

/* Tells the control plane, now and then, that the set is wanted. */
void pending_ask(struct worker *worker, struct pathset_key key);

/* Takes the packet, and asks the control plane for its set. */
void pending_add(struct worker *worker, struct rte_mbuf *m, struct pathset_key key);

/* Whether packets wait, and some set has appeared since they were last tried. */
bool pending_may_proceed(const struct worker *worker);

/* Takes out the packets that now have a path, and drops old ones. Returns the number taken. */
unsigned int pending_take_ready(struct worker *worker, struct rte_mbuf *ready[PENDING_MAX]);

/* When to call that again. */
int64_t pending_deadline(const struct worker *worker);
