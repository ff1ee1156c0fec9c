/*
 * The frames that are in one direction of a link. The emulator fills and drains it in real time,
 * and the simulator in virtual time.
 */
#pragma once

#include "common/base/json_field.h"
#include "tools/lab/medium/frame.h"
#include "tools/lab/medium/medium.h"

/* The pipes between an access point and its stations. Those with frames get equal airtime. */
struct sector {
	struct pipe *first;
	double free_us;    /* when the frame that is on the air ends */
	double airtime_us; /* what its pipe had had before it */
};

/* All zeroes is a pipe with no limit and no delay. */
struct pipe {
	struct medium medium;
	struct frame_queue flying;
	uint64_t offered_bytes, lost, overflowed;

	struct sector *sector; /* or NULL */
	struct pipe *next_in_sector;
	struct frame_queue waiting; /* for the air, each since its `due_us` */
	double airtime_us;
};

/* Starts afresh with the settings that the lab has written. Bad ones fail their document. */
void pipe_configure(struct pipe *pipe, struct field settings, int64_t now_us);
void pipe_join(struct pipe *pipe, struct sector *sector);

/* Takes the frame. */
void pipe_send(struct pipe *pipe, int64_t now_us, struct frame *frame);

/* The next frame that has arrived by now, or NULL. */
struct frame *pipe_receive(struct pipe *pipe, int64_t now_us);

/* What has become of its frames, and of other people's. */
json_t *pipe_counters(struct pipe *pipe, int64_t now_us);

/* When to call pipe_receive() again, or NEVER. */
int64_t pipe_due_us(const struct pipe *pipe);
