#include "controlplane/core/neighbor/routed.h"

enum payload_type routed_type(const struct msg_frame *frame)
{
	const size_t at = sizeof(struct ethernet) + offsetof(struct wire_header, payload_type);

	return frame->length > at ? frame->data[at] : 0;
}

bool routed_read(struct routed *routed, const struct msg_frame *frame)
{
	const struct wire_header *header = (const void *)(frame->data + sizeof(struct ethernet));
	size_t at, size;

	if (frame->length < sizeof(struct ethernet) + sizeof(*header))
		return false;
	at = sizeof(struct ethernet) + WIRE_HEADER_SIZE(header->hop_count);
	size = be16toh(header->payload_length_be);
	if (frame->length < at || header->hop_count == 0 || header->hop_count > ROUTE_MAX_HOPS)
		return false;
	*routed = (struct routed){
		.type = header->payload_type,
		.source = be16toh(header->source_be),
		.route.count = header->hop_count,
		.payload = frame->data + at,
		.size = MIN(size, frame->length - at),
		.is_cut = size > frame->length - at,
	};
	for (unsigned int i = 0; i < header->hop_count; i++)
		routed->route.hops[i] = hop_from_wire(header->hops[i]);
	return routed->source != 0 && routed->source <= NODE_ID_MAX &&
	       !route_visits(&routed->route, routed->source);
}

size_t routed_send(struct core_env *env, const struct neighbors *neighbors,
		   const struct routed *routed)
{
	const struct neighbor *first = neighbor_find(neighbors, routed->route.hops[0]);
	struct wire_header *header;
	struct msg msg;

	if (first == NULL || !first->port->up)
		return 0;
	*(struct ethernet *)msg.frame.data =
		(struct ethernet){first->mac, first->port->mac, htobe16(WIRE_ETHERTYPE)};
	header = (void *)(msg.frame.data + sizeof(struct ethernet));
	wire_build(header, routed->type, routed->source, &routed->route);
	header->payload_length_be = htobe16(routed->size);
	msg.frame.port = first->port->number;
	msg.frame.length = (uint8_t *)mempcpy(wire_payload(header), routed->payload, routed->size) -
			   msg.frame.data;
	env->counters.control_bytes += msg.frame.length;
	env_emit(env, msg_finish(&msg, MSG_FRAME));
	return msg.frame.length;
}
