/* Carries frames from one interface to another, through a pipe. */
#pragma once

#include "tools/lab/medium/pipe.h"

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

/* The pipe's, and the frames `delivered`, and those `missed`: read too late, or refused. */
json_t *lane_counters(struct lane *lane);
