/*
 * What a node finds wrong with itself. It alone decides that. Its metrics and its answers to
 * surveys carry the verdicts, so the alerts and every node's doctor agree.
 */
#pragma once

#include "common/config/limits.h"

#include <stdint.h>
#include <stdio.h>

/* Their order is on the wire. */
/* clang-format off */
#define FAULT_KINDS(X) \
	X(link_lost) X(prefix_clash) X(default_refused) X(nodes_refused) X(clear_refused) \
	X(clear_pinned) X(identity_refused) X(unanswered) X(handshakes_failing) X(undeliverable) \
	X(withheld) X(trial_rejected) X(drained)
/* clang-format on */

enum fault_kind {
#define X(name) FAULT_##name,
	FAULT_KINDS(X)
#undef X
	FAULT_COUNT
};

/* How many cases there are of one kind, and the first of them. */
struct fault {
	uint16_t count;
	uint16_t node;                /* the other one that it concerns, or 0 */
	char subject[PORT_NAME_SIZE]; /* a port, a prefix, or empty */
};

struct faults {
	struct fault of[FAULT_COUNT];
};

/* The values are on the wire. */
enum link_fault {
	LINK_FAULT_LOST = 1,
	LINK_FAULT_LOSSY = 2,
	LINK_FAULT_SLOW = 4,
};

static inline void fault_note(struct fault *fault, uint16_t node, const char *subject)
{
	if (fault->count == 0) {
		fault->node = node;
		snprintf(fault->subject, sizeof(fault->subject), "%s", subject);
	}
	fault->count += fault->count < UINT16_MAX;
}
