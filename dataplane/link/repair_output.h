/* The sending end of loss repair (common/link/repair.h). The worker that owns the port runs it. */
#pragma once

#include "common/link/repair.h"
#include "dataplane/link/link.h"

/* Each returns a tagged frame for the link, or NULL if there is none to send. */

struct rte_mbuf *repair_message_frame(const struct worker *worker, const struct link *link,
				      const struct wire_repair *message, size_t length);

/* The next that the neighbour has asked for. */
struct rte_mbuf *repair_resend_frame(struct link *link, struct repair_sender *sender);

/* For when no data can follow the last. */
struct rte_mbuf *repair_tail_frame(const struct worker *worker, const struct link *link,
				   struct repair_sender *sender);
