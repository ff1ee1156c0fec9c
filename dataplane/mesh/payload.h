/* The payload table: which higher layer takes a frame that has reached its last node. */
#pragma once

#include "dataplane/base/thread.h"

/* Takes frames that are sound, and have the same header but for class, flow hash and length. */
typedef void payload_handler(struct worker *worker, struct rte_mbuf **frames, unsigned int count);

/* Before the workers start. */
void payload_register(enum payload_type type, payload_handler *handler);

payload_handler payload_deliver;
