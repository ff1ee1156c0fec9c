/*
 * Measures one link: first this end fills it, and then its echoes ask the neighbour to. Each rate
 * is counted where the frames arrive. Main thread only.
 */
#pragma once

#include "dataplane/link/link.h"

/* The control plane is told the outcome, also if another test is running. */
void link_test_start(struct hop hop, int64_t now_us);

/* Call it in each turn. Returns the link that this end is to fill, or NULL. */
const struct link *link_test_run(int64_t now_us);
