/*
 * A burst's frames and bytes, by link. It is kept as the burst is gathered, so that the counters
 * and the shaper take each link in one step, and need not look at the frames again.
 */
#pragma once

#include "dataplane/link/link.h"

#define TALLY_FRAME (1U << 22)
_Static_assert(PACKET_DATA_ROOM(JUMBO_FRAME_MAX) < TALLY_FRAME / BURST,
	       "the bytes stay below the frames");

/* Starts zeroed, and holds up to BURST frames. Frames to hosts go under link 0. */
struct tally {
	uint32_t count;
	uint16_t links[BURST];
	uint32_t sums[LINK_INDEXES]; /* of the bytes, and TALLY_FRAME for each frame */
};

/* For one frame or more. Returns whether they are the link's first. */
static inline bool tally_add(struct tally *tally, size_t link, uint32_t frames, uint32_t bytes)
{
	const uint32_t before = tally->sums[link];

	tally->sums[link] = before + frames * TALLY_FRAME + bytes;
	if (likely(before != 0))
		return false;
	tally->links[tally->count++] = link;
	return true;
}

/* The link's bytes, if each frame grows by `overhead`. */
static inline uint32_t tally_bytes(const struct tally *tally, size_t link, uint32_t overhead)
{
	return tally->sums[link] % TALLY_FRAME + tally->sums[link] / TALLY_FRAME * overhead;
}

/* Undoes the latest tally_add(), or part of it. */
static inline void tally_remove(struct tally *tally, size_t link, uint32_t frames, uint32_t bytes)
{
	tally->sums[link] -= frames * TALLY_FRAME + bytes;
	tally->count -= tally->sums[link] == 0;
}

static inline void tally_clear(struct tally *tally)
{
	while (tally->count > 0)
		tally->sums[tally->links[--tally->count]] = 0;
}
