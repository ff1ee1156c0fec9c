/* The sending end of loss repair (common/link/repair.h). The worker that owns the port runs it. */
#pragma once

#include "dataplane/link/link.h"

/* The most links that a node repairs in each direction. Each takes 1.8 MB. */
#define REPAIRED_LINKS_MAX 16

bool repair_output_is_on(const struct port *port);

/* Numbers a data frame as it leaves, if its link is being repaired. */
void repair_output_number(const struct worker *worker, struct rte_mbuf *m);

/* A frame to send ahead of the port's data, or NULL. `is_idle`: no data waits. */
struct rte_mbuf *repair_output_next(struct worker *worker, const struct port *port, bool is_idle);
int64_t repair_output_deadline(const struct port *port);

void repair_output_take_request(const struct worker *worker, uint16_t link,
				const struct wire_repair *request, size_t length);

/* A tagged frame that takes a repair message to the neighbour, or NULL. */
struct rte_mbuf *repair_frame(struct worker *worker, const struct link *to,
			      const struct wire_repair *message, size_t length);

/* The rest is for the main thread. */

/* Returns false if the table is full. */
bool repair_output_switch(const struct link *link, bool on);

struct repair_totals {
	uint64_t frames, bytes;
};

/* All that has been sent again on a link of this index. */
struct repair_totals repair_output_totals(uint16_t link);
