/* IP packets at their last node: pop the header, and send each to its host or to the kernel. */
#pragma once

#include "dataplane/base/thread.h"

/* Delivers the packets whose plans now have credit. Returns when to call again, at the latest. */
int64_t egress_resume(struct worker *worker, int64_t deadline_us);

/* Enters IPv4 and IPv6 in the payload table. */
void egress_init(void);
