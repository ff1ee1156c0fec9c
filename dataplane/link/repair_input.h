/*
 * The receiving end of loss repair (common/link/repair.h), and the switch for both ends. The worker
 * that owns the port runs it, and the others hand their frames over.
 */
#pragma once

#include "dataplane/link/link.h"

/* Takes a frame whose turn has come. */
typedef void repaired_handler(struct worker *worker, const struct link *from, struct rte_mbuf *m);

/* Whether any of the port's links is being repaired, in either direction. */
static inline bool repair_is_on(const struct port *port)
{
	return LOAD(port->repair_ends) > 0;
}

static inline bool is_repair_message(const struct wire_header *header)
{
	return header->payload_type == PAYLOAD_REPAIR && header->hop_count == 1;
}

/* Whether a whole frame is for repair_input(). */
static inline bool repair_takes(const struct link *from, const struct wire_header *header)
{
	return is_repair_message(header) || (be16toh(header->link_number_be) & REPAIR_NUMBERED &&
					     LOAD(from->repair_receiver) != NULL);
}

void repair_input(struct worker *worker, const struct link *from, struct rte_mbuf *m);

/* Asks for what is missing, and gives up on it in time. Returns when to call again. */
int64_t repair_input_run(struct worker *worker, int64_t deadline_us);

/* The rest is for the main thread. */

void repair_input_init(repaired_handler *handler);
int repair_input_add_port(struct port *port, struct error *error);

/* Makes or retires each end's state. Returns false if one was refused for lack of room. */
bool repair_switch(struct link *link, bool sends, bool receives);
