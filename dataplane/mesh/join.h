/* Joins pieces into the frame that was split. All take one way, and so come to one worker. */
#pragma once

#include "dataplane/base/thread.h"

/* The frames that a worker joins at once. Each holds a buffer. */
#define JOINS_MAX 128

/* Before the workers start. */
int join_init(struct error *error);

/* Takes a sound frame. Returns it, or the whole that it completes, with its tag. Else NULL. */
struct rte_mbuf *join(struct worker *worker, struct rte_mbuf *m);

/* Gives up the frames that have waited too long. Returns when to call again, at the latest. */
int64_t join_run(struct worker *worker, int64_t deadline_us);
