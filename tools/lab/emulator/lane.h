/* Carries frames from one interface to another, through a pipe. */
#pragma once

#include "tools/lab/medium/pipe.h"

struct lane_counters {
	uint64_t delivered, lost;
	uint64_t overflowed; /* the pipe's queue */
	uint64_t missed;     /* by the emulator: read too late, or refused by the interface */
	uint64_t cross_traffic_bytes;
};

struct lane;

/* In a sector it takes only the frames that are for `receiver`. Otherwise both are NULL. */
struct lane *lane_open(const char *from, unsigned int mtu, struct sector *sector,
		       const struct mac *receiver, struct error *error);

void lane_configure(struct lane *lane, const char *to, struct field settings);

/* Readable when frames wait. */
int lane_fd(const struct lane *lane);

/* Takes what has come. */
void lane_receive(struct lane *lane);

/* Sends what is due. Returns when more will be, or NEVER. */
int64_t lane_send(struct lane *lane, int64_t now_us);

struct lane_counters lane_count(struct lane *lane);
