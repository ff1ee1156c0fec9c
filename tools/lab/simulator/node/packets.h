/* Copies between the simulator's frames and a data plane's packet buffers. */
#pragma once

#include "dataplane/base/packet.h"
#include "tools/lab/simulator/node/wrap.h"

/* NULL if there is no frame. One for which there is no buffer is missed. */
static inline struct rte_mbuf *inbox_read(struct inbox *inbox)
{
	struct frame *frame = inbox_take(inbox);
	struct rte_mbuf *m;

	if (frame == NULL)
		return NULL;
	m = frame->length <= FRAME_MAX ? rte_pktmbuf_alloc(packet_pool) : NULL;
	if (m != NULL) {
		memcpy(packet_ethernet(m), frame->bytes, frame->length);
		packet_set_length(m, frame->length);
	}
	inbox->missed += m == NULL;
	frame_destroy(frame);
	return m;
}

/* Takes the buffer. */
static inline struct frame *frame_of(struct rte_mbuf *m)
{
	struct frame *frame = frame_create(packet_ethernet(m), m->data_len);

	rte_pktmbuf_free(m);
	return frame;
}
