/* The payload table: which higher layer takes a frame that has reached its last node. */
#pragma once

#include "dataplane/base/thread.h"

/* Takes frames that are sound, and have the same header but for their labels and lengths. */
typedef void payload_handler(struct worker *worker, struct rte_mbuf **frames, unsigned int count);

/* Whether payloads that came in clear may be taken in the name of this node. */
typedef bool payload_filter(const struct worker *worker, uint16_t source);

/* These three are for before the workers start. */
void payload_register(enum payload_type type, payload_handler *handler);
/* For a type that protects itself. It passes no filter, and is never found inside another. */
void payload_register_outer(enum payload_type type, payload_handler *handler);
void payload_filter_clear(payload_filter *filter);

/* For frames as they came, the first tagged with its link, and for those that were sealed. */
payload_handler payload_deliver, payload_deliver_opened;
