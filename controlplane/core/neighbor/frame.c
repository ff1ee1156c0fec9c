#include "controlplane/core/neighbor/frame.h"

#include "controlplane/core/identity/trust.h"

struct frame_head {
	struct ethernet ethernet;
	uint8_t header[sizeof(struct wire_header)];
	uint8_t port;
	uint8_t tag_count;
	uint16_t counter_high_be;
	uint32_t counter_low_be;
	uint64_t instance_be;
} __attribute__((packed, may_alias));

/* A signature is sent as this many more tags, which a node without an identity skips.
 */
#define SIGNATURE_TAGS (SIGNATURE_BYTES / TAG_BYTES)

_Static_assert(FRAME_OVERHEAD == sizeof(struct frame_head) + TAG_BYTES, "FRAME_OVERHEAD");

void frame_begin(struct outgoing *frame, struct core_port *port, struct mac to)
{
	frame->port = port;
	frame->to = to;
	frame->size = sizeof(struct frame_head);
}

bool frame_is_empty(const struct outgoing *frame)
{
	return frame->size == sizeof(struct frame_head);
}

static size_t signature_tags(const struct core_env *env)
{
	return env->settings.trust != NULL ? SIGNATURE_TAGS : 0;
}

void frame_add(struct core_env *env, struct outgoing *frame, const struct message *message)
{
	bool empty = frame_is_empty(frame);
	size_t trailer = (KEYS_MAX + signature_tags(env)) * TAG_BYTES;
	size_t limit = empty ? FRAME_MAX - trailer : MAX(frame->size, FRAME_FILL - trailer);
	size_t size = message_encode(message, frame->data + frame->size, limit - frame->size);

	if (size == 0 && !empty) {
		frame_send(env, frame);
		size = message_encode(message, frame->data + frame->size,
				      FRAME_MAX - trailer - frame->size);
	}
	env->counters.refused[REFUSED_control_too_big] += size == 0;
	frame->size += size;
}

void frame_add_credential(struct core_env *env, struct outgoing *frame,
			  const struct signed_credential *credential)
{
	struct message message;

	message_begin(&message, MESSAGE_CREDENTIAL);
	message.credential = *credential;
	frame_add(env, frame, &message);
}

void frame_send(struct core_env *env, struct outgoing *frame)
{
	const struct keyring *keys = &env->settings.keys;
	struct frame_head *head = (void *)frame->data;
	struct wire_header *header = (void *)head->header;
	size_t tag_count = keys->count + signature_tags(env);
	size_t size = frame->size, total = size + tag_count * TAG_BYTES;
	uint64_t counter;
	struct msg msg;

	frame->size = sizeof(*head);
	if (size == sizeof(*head) || frame->port == NULL || !frame->port->up || frame->port->silent)
		return;
	counter = ++frame->port->counter;
	if (mac_is_group(&frame->to))
		frame->port->broadcast_us = env->now_us;
	*head = (struct frame_head){
		.ethernet = {frame->to, frame->port->mac, htobe16(WIRE_ETHERTYPE)},
		.port = frame->port->number,
		.tag_count = tag_count,
		.counter_high_be = htobe16(counter >> 32),
		.counter_low_be = htobe32(counter),
		.instance_be = htobe64(env->instance),
	};
	wire_build(header, PAYLOAD_CONTROL, env->id, &(struct route){0});
	header->payload_length_be = htobe16(total - offsetof(struct frame_head, port));
	for (size_t i = 0; i < keys->count; i++)
		auth_tag(keys->keys[i], frame->data, size, frame->data + size + i * TAG_BYTES);
	if (env->settings.trust != NULL)
		signature_make(&env->settings.trust->own.key, SIGNED_FRAME, frame->data, size,
			       frame->data + total - SIGNATURE_BYTES);

	msg.frame.port = frame->port->number;
	msg.frame.length = total;
	memcpy(msg.frame.data, frame->data, total);
	env->counters.control_bytes += total;
	env_emit(env, msg_finish(&msg, MSG_FRAME));
}

void frame_broadcast(struct core_env *env, struct core_port *port, const struct message *message)
{
	struct outgoing frame;

	frame_begin(&frame, port, MAC_BROADCAST);
	frame_add(env, &frame, message);
	frame_send(env, &frame);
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

bool frame_verify(struct core_env *env, const struct ports *ports, const struct msg_frame *frame,
		  struct incoming *incoming)
{
	const struct frame_head *head = (const void *)frame->data;
	const struct wire_header *header = (const void *)head->header;
	struct core_port *port = port_find(ports, frame->port);
	size_t size = tagged_size(frame);
	const uint8_t *mesh_key;

	if (size == 0 || port == NULL)
		return env_refuse(env, REFUSED_control_malformed);
	mesh_key = auth_verify(&env->settings.keys, frame->data, size, head->tag_count);
	if (mesh_key == NULL) {
		env_debug(env, neighbor, "a frame from node %u on port %u has another key's tag",
			  be16toh(header->source_be), port->number);
		env->counters.refused[REFUSED_control_bad_key]++;
		port->other_key = (struct other_key){be16toh(header->source_be),
						     head->ethernet.source, env->now_us};
		return false;
	}
	if (mac_equal(&port->other_key.mac, &head->ethernet.source))
		port->other_key.node = 0;
	incoming->sender = (struct sender){
		.port = port,
		.key = {{port->number, head->port, be16toh(header->source_be)},
			head->ethernet.source},
		.instance = be64toh(head->instance_be),
		.counter = (uint64_t)be16toh(head->counter_high_be) << 32 |
			   be32toh(head->counter_low_be),
		.mesh_key = mesh_key,
	};
	incoming->start = frame->data;
	incoming->at = frame->data + sizeof(*head);
	incoming->end = frame->data + size;
	incoming->signature =
		head->tag_count > SIGNATURE_TAGS
			? incoming->end + (size_t)(head->tag_count - SIGNATURE_TAGS) * TAG_BYTES
			: NULL;
	return true;
}

bool frame_introduction(const struct incoming *incoming, struct message *message)
{
	const uint8_t *at = incoming->at;

	while (at < incoming->end && (*at == MESSAGE_CHALLENGE || *at == MESSAGE_RESPONSE))
		message_decode(message, &at, incoming->end);
	return at > incoming->at && at < incoming->end && *at == MESSAGE_CREDENTIAL &&
	       message_decode(message, &at, incoming->end) == DECODED_OK;
}

bool frame_next(struct core_env *env, struct incoming *incoming, struct message *message)
{
	while (incoming->at < incoming->end) {
		enum decoded result = message_decode(message, &incoming->at, incoming->end);

		if (result == DECODED_OK)
			return true;
		env->counters.refused[result == DECODED_UNKNOWN ? REFUSED_control_unknown
								: REFUSED_control_malformed]++;
	}
	return false;
}
