/* A ring by which other threads hand frames to the one worker that may deal with them. */
#pragma once

#include "dataplane/base/thread.h"

#define HANDOFF_SIZE 1024

typedef void handoff_handler(struct worker *worker, void *context, struct rte_mbuf **frames,
			     unsigned int count);

struct handoff {
	struct rte_ring *ring;
	struct handoff *next; /* of the same worker */
	struct worker *to;
	handoff_handler *handler;
	void *context;
	uint32_t handled; /* how many frames the handler has finished with */
};

/* For a worker. Where there are several, none sleeps, so it wakes nobody. Returns a ticket. */
uint32_t handoff_send(struct worker *from, const struct handoff *handoff, struct rte_mbuf **frames,
		      unsigned int count, enum drop if_full);

/* Whether the handler has finished with the frames of that ticket. */
static inline bool handoff_is_done(const struct handoff *handoff, uint32_t ticket)
{
	return (int32_t)(LOAD_ACQUIRE(handoff->handled) - ticket) >= 0;
}

/* Gives the handlers what has been handed to the worker. */
void handoffs_run(struct worker *worker);
bool handoffs_wait(const struct worker *worker);

/* The rest is for the main thread. */

/* Before the workers start. */
int handoff_init(struct handoff *handoff, struct worker *to, handoff_handler *handler,
		 void *context, struct error *error);

/* Takes the frame, and wakes the worker. Returns false if the ring is full. */
bool handoff_from_main(const struct handoff *handoff, struct rte_mbuf *m);
