/*
 * A burst's frames and bytes, by link. It is kept as the burst is gathered, so that the counters
 * and the shaper take each link in one step, and need not look at the frames again.
 */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/packet.h"

#define TALLY_FRAME (1U << 20)
_Static_assert(PACKET_DATA_ROOM < TALLY_FRAME / BURST, "the bytes stay below the frames");

/* Starts zeroed, and holds up to BURST frames. Frames to hosts go under link 0. */
struct tally {
	uint32_t count;
	uint16_t links[BURST];
	uint32_t sums[NEIGHBORS_MAX + 1]; /* of the bytes, and TALLY_FRAME for each frame */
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

/* For tagged frames. Returns whether all are data. */
static inline bool tally_add_frames(struct tally *tally, struct rte_mbuf *const *frames,
				    unsigned int count)
{
	bool only_data = true;

	for (unsigned int i = 0; i < count; i++) {
		tally_add(tally, packet_link(frames[i]), 1, frames[i]->data_len);
		only_data &= packet_class(frames[i]) == CLASS_DATA;
	}
	return only_data;
}

/* The link's bytes, if each frame grows by `overhead`. */
static inline uint32_t tally_bytes(const struct tally *tally, size_t link, uint32_t overhead)
{
	return tally->sums[link] % TALLY_FRAME + tally->sums[link] / TALLY_FRAME * overhead;
}

static inline uint32_t tally_total_bytes(const struct tally *tally)
{
	uint32_t bytes = 0;

	for (size_t i = 0; i < tally->count; i++)
		bytes += tally_bytes(tally, tally->links[i], 0);
	return bytes;
}

static inline void tally_clear(struct tally *tally)
{
	while (tally->count > 0)
		tally->sums[tally->links[--tally->count]] = 0;
}
