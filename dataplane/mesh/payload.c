#include "dataplane/mesh/payload.h"

static payload_handler *handlers[UINT8_MAX + 1];

void payload_register(enum payload_type type, payload_handler *handler)
{
	handlers[type] = handler;
}

void payload_deliver(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *header = packet_network(frames[0]);
	payload_handler *handler = handlers[header->payload_type];

	if (unlikely(handler == NULL || header->flags != 0)) {
		worker->drops[DROP_unknown_payload] += count;
		rte_pktmbuf_free_bulk(frames, count);
		return;
	}
	handler(worker, frames, count);
}
