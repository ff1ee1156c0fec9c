/* What a run measured. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct flow_outcome {
	unsigned int from, to;
	uint64_t sent, received;
	double delay_s; /* summed over the packets received */
};

/* What the protocol cost, and what the radios went through. */
struct tally {
	uint64_t control_frames, control_bytes, discoveries, split_packets;
	uint64_t collisions, retry_drops, queue_drops;
};

struct outcome {
	size_t flow_count;
	const struct flow_outcome *flows;
	struct tally setup, whole;
	size_t lifetime_count;
	double lifetime_error; /* the median, as a share of the real lifetime */
};
