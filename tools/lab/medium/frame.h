/* An Ethernet frame, and a queue of them. */
#pragma once

#include "common/base/address.h"

struct frame {
	struct frame *next;
	int64_t due_us;
	unsigned int length;
	uint8_t bytes[];
};

struct frame_queue {
	struct frame *head, *tail;
	size_t count, bytes;
};

/* With `bytes` NULL, the caller fills it in. */
struct frame *frame_create(const void *bytes, unsigned int length);
void frame_destroy(struct frame *frame);

static inline bool frame_is_for(const void *bytes, const struct mac *receiver)
{
	return mac_is_group(bytes) || mac_equal(bytes, receiver);
}

void frame_queue_add(struct frame_queue *queue, struct frame *frame);

/* NULL if it is empty. */
struct frame *frame_queue_take(struct frame_queue *queue);
