/* One run of one scenario. A process can hold only one, because ns-3's state is global. */
#pragma once

#include "tools/radio/scenario.h"

/* ns-3's own protocols follow braid. */
enum routing {
	ROUTING_BRAID,
	ROUTING_DSR,
	ROUTING_AODV,
	ROUTING_OLSR,
};

struct experiment {
	const struct scenario *scenario;
	enum routing routing;
	uint32_t seed;
};

struct flow_outcome {
	unsigned int from, to;
	uint64_t sent, received;
	double delay_s; /* summed over the packets received */
};

/* What the protocol cost, and what the radios went through. */
struct tally {
	uint64_t control_frames, control_bytes, discoveries;
	uint64_t collisions, retry_drops, queue_drops;
};

struct outcome {
	size_t flow_count;
	const struct flow_outcome *flows;
	struct tally setup, whole;
	size_t lifetime_count;
	double lifetime_error; /* the median, as a share of the real lifetime */
};

void experiment_run(const struct experiment *experiment, struct outcome *outcome);
