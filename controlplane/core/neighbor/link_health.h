/*
 * Whether a link that works needs the operator, because it keeps losing frames or has become far
 * slower than it should be. No routing decision rests on this.
 */
#pragma once

#include "controlplane/core/base/env.h"

/* Starts zeroed. */
struct link_health {
	uint8_t faults;   /* enum link_fault */
	double usual_bps; /* what its rate is held against */

	int64_t judged_us;
	int64_t lossy_us, slow_us; /* for how long it has lately been so */
	bool is_low;
	unsigned int dips; /* that ended by themselves, each soon after the one before */
	int64_t dip_us;
};

/* Call it with each report. A shared link takes turns with others, on its port or its channel. */
void link_health_judge(struct link_health *health, const struct msg_link *link, bool is_shared,
		       int64_t now_us);
