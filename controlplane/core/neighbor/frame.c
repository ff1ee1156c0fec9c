/* A control frame crosses one link: headers, a preamble, messages, and a tag for each key. */
#include "controlplane/core/parts.h"

struct frame_head {
	struct ethernet ethernet;
	uint8_t header[sizeof(struct wire_header)];
	uint8_t port;
	uint8_t tag_count;
	uint16_t counter_high_be;
	uint32_t counter_low_be;
	uint64_t instance_be;
} __attribute__((packed, may_alias));

#define MESSAGES_ROOM (FRAME_MAX - KEYS_MAX * TAG_BYTES)

_Static_assert(FRAME_OVERHEAD == sizeof(struct frame_head) + TAG_BYTES, "FRAME_OVERHEAD");

void frame_begin(struct outgoing *frame, struct core_port *port, struct mac to)
{
	frame->port = port;
	frame->to = to;
	frame->size = sizeof(struct frame_head);
}

void frame_add(struct core *core, struct outgoing *frame, const struct message *message)
{
	bool empty = frame->size == sizeof(struct frame_head);
	size_t limit = empty ? MESSAGES_ROOM : MAX(frame->size, FRAME_FILL - KEYS_MAX * TAG_BYTES);
	size_t size = message_encode(message, frame->data + frame->size, limit - frame->size);

	if (size == 0 && !empty) {
		frame_send(core, frame);
		size = message_encode(message, frame->data + frame->size,
				      MESSAGES_ROOM - frame->size);
	}
	core->refused[REFUSED_control_too_big] += size == 0;
	frame->size += size;
}

void frame_send(struct core *core, struct outgoing *frame)
{
	const struct keyring *keys = &core->settings.keys;
	struct frame_head *head = (void *)frame->data;
	struct wire_header *header = (void *)head->header;
	size_t size = frame->size, total = size + (size_t)keys->count * TAG_BYTES;
	uint64_t counter;
	struct msg msg;

	frame->size = sizeof(*head);
	if (size == sizeof(*head) || frame->port == NULL || !frame->port->up)
		return;
	counter = ++frame->port->counter;
	*head = (struct frame_head){
		.ethernet = {frame->to, frame->port->mac, htobe16(WIRE_ETHERTYPE)},
		.port = frame->port->number,
		.tag_count = keys->count,
		.counter_high_be = htobe16(counter >> 32),
		.counter_low_be = htobe32(counter),
		.instance_be = htobe64(core->instance),
	};
	wire_build(header, PAYLOAD_CONTROL, core->id, &(struct route){0});
	header->payload_length_be = htobe16(total - offsetof(struct frame_head, port));
	for (size_t i = 0; i < keys->count; i++)
		auth_tag(keys->keys[i], frame->data, size, frame->data + size + i * TAG_BYTES);

	msg.frame.port = frame->port->number;
	msg.frame.length = total;
	memcpy(msg.frame.data, frame->data, total);
	core->control_bytes += total;
	core_emit(core, msg_seal(&msg, MSG_FRAME));
}

void frame_send_one(struct core *core, const struct neighbor *to, const struct message *message)
{
	struct outgoing frame;

	frame_begin(&frame, port_find(core, to->key.port), to->mac);
	frame_add(core, &frame, message);
	frame_send(core, &frame);
}

static void dispatch(struct core *core, struct neighbor *from, struct message *message)
{
	switch (message->type) {
	case MESSAGE_HELLO:
		hello_input(core, from, &message->hello);
		break;
	case MESSAGE_ANNOUNCEMENT:
		announcement_input(core, from, message);
		break;
	case MESSAGE_SUMMARY:
		summary_input(core, from, message->summary);
		break;
	case MESSAGE_REQUEST:
		request_input(core, from, message);
		break;
	case MESSAGE_PROBE:
	case MESSAGE_REPLY:
		trip_input(core, from, message);
		break;
	case MESSAGE_NOTICE:
		notice_input(core, from, message);
		break;
	case MESSAGE_CHALLENGE:
	case MESSAGE_RESPONSE:
		break;
	}
}

/* Returns the size of the part that the tags cover, or 0 if the frame is malformed. */
static size_t tagged_size(const struct msg_frame *frame)
{
	const struct frame_head *head = (const void *)frame->data;
	const struct wire_header *header = (const void *)head->header;
	size_t total, tags;

	if (frame->length < sizeof(*head) ||
	    wire_check_size(header, frame->length - sizeof(head->ethernet)) != DROP_NONE ||
	    header->hop_count != 0 || header->source_be == 0 ||
	    be16toh(header->source_be) > NODE_ID_MAX || head->port == 0 ||
	    mac_is_group(&head->ethernet.source))
		return 0;
	total = offsetof(struct frame_head, port) + be16toh(header->payload_length_be);
	tags = (size_t)head->tag_count * TAG_BYTES;
	return total >= sizeof(*head) + tags ? total - tags : 0;
}

/* The handshake's messages come first in a frame, and are read before the sender is trusted. */
static struct neighbor *admit(struct core *core, const struct sender *sender, const uint8_t *at,
			      const uint8_t *end)
{
	uint64_t nonces[2];
	const uint64_t *challenge = NULL, *response = NULL;
	struct message message;

	while (at < end && (*at == MESSAGE_CHALLENGE || *at == MESSAGE_RESPONSE) &&
	       message_decode(&message, &at, end) == DECODED_OK) {
		bool is_challenge = message.type == MESSAGE_CHALLENGE;

		nonces[is_challenge] = message.nonce;
		*(is_challenge ? &challenge : &response) = &nonces[is_challenge];
	}
	return handshake_admit(core, sender, challenge, response);
}

void frame_input(struct core *core, const struct msg_frame *frame)
{
	const struct frame_head *head = (const void *)frame->data;
	const struct wire_header *header = (const void *)head->header;
	struct core_port *port = port_find(core, frame->port);
	size_t size = tagged_size(frame);
	const uint8_t *at = frame->data + sizeof(*head), *end = frame->data + size;
	struct message message;
	struct neighbor *from;
	struct sender sender;

	if (size == 0 || port == NULL) {
		core->refused[REFUSED_control_malformed]++;
		return;
	}
	if (!auth_verify(&core->settings.keys, frame->data, size, head->tag_count)) {
		core->refused[REFUSED_control_bad_key]++;
		return;
	}
	sender = (struct sender){
		.port = port,
		.key = {{port->number, head->port, be16toh(header->source_be)},
			head->ethernet.source},
		.instance = be64toh(head->instance_be),
		.counter = (uint64_t)be16toh(head->counter_high_be) << 32 |
			   be32toh(head->counter_low_be),
	};
	from = admit(core, &sender, at, end);
	while (from != NULL && at < end) {
		enum decoded result = message_decode(&message, &at, end);

		if (result == DECODED_OK)
			dispatch(core, from, &message);
		else
			core->refused[result == DECODED_UNKNOWN ? REFUSED_control_unknown
								: REFUSED_control_malformed]++;
	}
}
