/*
 * Only a datagram's first fragment has ports. They are remembered for the rest, and a fragment that
 * overtakes the first waits for it, so that all meet the same rule, path and gateway.
 */
#pragma once

#include "dataplane/base/thread.h"

#define FRAGMENTS_HELD_MAX 128

/* `datagram` is a hash of the addresses, the protocol and the identification. */
void fragments_remember(const struct worker *worker, uint32_t datagram, uint32_t both_ports);

/* Returns false if the first fragment has not been seen. */
bool fragments_recall(const struct worker *worker, uint32_t datagram, uint32_t *both_ports);

/* Takes the packet. */
void fragments_hold(struct worker *worker, uint32_t datagram, struct rte_mbuf *m);

/* Takes out those whose first has come, or that have waited long enough. Returns their number. */
unsigned int fragments_take_ready(const struct worker *worker,
				  struct rte_mbuf *ready[FRAGMENTS_HELD_MAX]);

/* When to call that again, at the latest. */
int64_t fragments_deadline(const struct worker *worker);
