#include "dataplane/mesh/payload.h"

#include "dataplane/base/stages.h"

static payload_handler *handlers[UINT8_MAX + 1], *outer_handlers[UINT8_MAX + 1];
static payload_filter *admits_clear;

void payload_register(enum payload_type type, payload_handler *handler)
{
	handlers[type] = handler;
}

void payload_register_outer(enum payload_type type, payload_handler *handler)
{
	outer_handlers[type] = handler;
}

void payload_filter_clear(payload_filter *filter)
{
	admits_clear = filter;
}

void payload_deliver(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *header = packet_network(frames[0]);
	payload_handler *outer = outer_handlers[header->payload_type];
	payload_handler *handler = outer != NULL ? outer : handlers[header->payload_type];

	if (unlikely(handler == NULL))
		worker_drop_all(worker, frames, count, DROP_unknown_payload);
	else if (outer == NULL && admits_clear != NULL &&
		 unlikely(!admits_clear(worker, be16toh(header->source_be))))
		worker_drop_all(worker, frames, count, DROP_unprotected);
	else if (outer != NULL)
		IN_STAGE(worker, open, handler(worker, frames, count));
	else
		IN_STAGE(worker, deliver, handler(worker, frames, count));
}

void payload_deliver_opened(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *header = packet_network(frames[0]);
	payload_handler *handler = handlers[header->payload_type];

	if (unlikely(handler == NULL))
		worker_drop_all(worker, frames, count, DROP_unknown_payload);
	else
		IN_STAGE(worker, deliver, handler(worker, frames, count));
}
