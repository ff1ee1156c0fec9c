/*
 * One end of a single-producer, single-consumer rte_ring, whose other end is not trusted.
 *
 * An rte_ring's slots directly follow its header, which holds its size, mask and indices. Here each
 * end has a header of its own, at the end of a private page, and maps the shared slots behind it:
 *
 *     | shared: two counters | private: struct rte_ring | shared: slots |
 *
 * An end publishes its counter, and checks the other's before that goes into its header. Whatever
 * the peer writes, it can change only what the slots hold.
 */
#pragma once

#include "common/base/util.h"

#define RING_PAGE 4096
#define CHANNEL_SLOT_SIZE 64
#define CHANNEL_SLOTS 32768

/* What one ring takes of the file: a page for the counters, and the slots. */
#define RING_FILE_SIZE (RING_PAGE + (size_t)CHANNEL_SLOTS * CHANNEL_SLOT_SIZE)

struct shared_ring {
	struct ring_counters *counters;
	struct rte_ring *ring;
	bool corrupt; /* the peer's counter was impossible; nothing passes any more */
};

/* The file must be zeroed, and unable to shrink. Returns false and sets errno on failure. */
bool shared_ring_map(struct shared_ring *end, int fd, size_t offset);

/* Also of an end that is all zeroes. */
void shared_ring_unmap(struct shared_ring *end);

/* Both move all of the slots, or none. Slots that are taken are wiped, as they may hold keys. */
bool shared_ring_put(struct shared_ring *end, const void *slots, unsigned int count);
bool shared_ring_take(struct shared_ring *end, void *slots, unsigned int count);
