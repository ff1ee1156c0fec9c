#include "dataplane/link/repair_output.h"

struct rte_mbuf *repair_message_frame(const struct worker *worker, const struct link *link,
				      const struct wire_repair *message, size_t length)
{
	const size_t size = MAX(WIRE_HEADER_SIZE(1) + length, FRAME_MIN - sizeof(struct ethernet));
	struct rte_mbuf *m = length > 0 ? link_new_frame(link, CLASS_ECHO, size) : NULL;
	struct wire_header *header;

	if (m == NULL)
		return NULL;
	header = memset(packet_network(m), 0, size);
	wire_build(header, PAYLOAD_REPAIR, be16toh(worker->self_be),
		   &(struct route){1, {hop_from_wire(link->hop)}});
	header->payload_length_be = htobe16(length);
	memcpy(wire_payload(header), message, length);
	return m;
}

struct rte_mbuf *repair_resend_frame(struct link *link, struct repair_sender *sender)
{
	const struct repair_copy *copy = repair_resend(sender);
	struct rte_mbuf *m = copy != NULL ? link_new_frame(link, CLASS_ECHO, copy->length) : NULL;

	if (m == NULL)
		return NULL;
	memcpy(packet_network(m), copy->bytes, copy->length);
	COUNT(link->resent_frames, 1);
	COUNT(link->resent_bytes, m->data_len);
	return m;
}

struct rte_mbuf *repair_tail_frame(const struct worker *worker, const struct link *link,
				   struct repair_sender *sender)
{
	uint8_t tail[REPAIR_MESSAGE_MAX];
	const size_t length = repair_write_tail(sender, (void *)tail, worker->now_us);

	return repair_message_frame(worker, link, (void *)tail, length);
}
