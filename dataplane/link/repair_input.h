/*
 * The receiving end of loss repair (common/link/repair.h). It stands between a port and the next
 * stage only while one of the port's links is being repaired. The worker that owns the port runs
 * it, and the others hand their frames over.
 */
#pragma once

#include "dataplane/link/link.h"

typedef void port_stage(struct worker *worker, struct port *port, struct rte_mbuf **burst,
			unsigned int count);

bool repair_input_is_on(const struct port *port);

/* Whether numbered frames from this link will be put in order. */
bool repair_input_is_ready(uint16_t link);

/* Takes frames from a mesh port, and gives `next` those that need not wait. */
void repair_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		  unsigned int count, port_stage *next);

/* Asks for what is missing, and gives up on it in time. Returns when to call again. */
int64_t repair_input_run(struct worker *worker, int64_t deadline_us, port_stage *next);

/* The rest is for the main thread. */

int repair_input_init(struct error *error);

/* Returns false if the table is full. */
bool repair_input_switch(const struct link *link, bool on, int64_t round_trip_us);
