/* Carries frames from one interface to another, through a medium. */
#pragma once

#include "common/base/log.h"
#include "tools/lab/medium/medium.h"

/* What a lane holds at most, queued or under way. */
#define LANE_BYTES_MAX (64 << 20)

struct lane_counters {
	uint64_t delivered, lost;
	uint64_t overflowed; /* the medium's queue, or LANE_BYTES_MAX */
	uint64_t missed;     /* by the emulator: read too late, or refused by the interface */
};

struct lane;

struct lane *lane_open(const char *from, unsigned int mtu, struct error *error);

/* Takes the steps, which are from malloc(). */
void lane_configure(struct lane *lane, const char *to, const struct medium_settings *settings,
		    int64_t now_us);

/* Readable when frames wait. */
int lane_fd(const struct lane *lane);

/* Takes what has come and sends what is due. Returns when more will be, or NEVER. */
int64_t lane_run(struct lane *lane, int64_t now_us);

struct lane_counters lane_count(struct lane *lane);
