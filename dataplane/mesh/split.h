/* Splits a frame that is too large for its way into pieces, which its last node joins. */
#pragma once

#include "common/wire/piece.h"
#include "dataplane/mesh/pathset.h"

/* Before the workers start. */
void split_init(void);

/*
 * For any thread. Takes a tagged frame, and makes frames of at most `frame_max` bytes with the same
 * headers and tag. Returns their number, or 0 once it has counted the drop.
 */
unsigned int split_frame(struct rte_mbuf *m, unsigned int frame_max,
			 struct rte_mbuf *pieces[PIECES_MAX]);

/* Of the last `count` frames in the port's batch, splits those that are too long, or drops them. */
void split_batched(struct worker *worker, unsigned int port, unsigned int count,
		   unsigned int frame_max, bool may_split);

/* The same, for frames that have just been pushed on the path. */
static inline void split_pushed(struct worker *worker, const struct path *path, unsigned int count)
{
	split_batched(worker, path->port, count,
		      sizeof(struct ethernet) + path->header_size + path->length_max,
		      path->may_split);
}
