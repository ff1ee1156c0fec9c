/*
 * Frames of zeroes that load one link for a test. They are queued only while next to nothing else
 * is, so the hosts' traffic goes first, and they are no load that a path would be chosen by.
 */
#pragma once

#include "dataplane/link/link.h"

/* Tops up the queues of this worker's links. Returns when to call again, at the latest. */
int64_t filler_run(struct worker *worker, int64_t deadline_us);

/* For the main thread. Nothing is sent until the link is paced. */
void filler_switch(struct link *link, bool on);
