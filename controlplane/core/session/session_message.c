#include "controlplane/core/session/session_message.h"

#include "controlplane/core/neighbor/routed.h"

#define CONTEXT_LABEL "braid handshake 1"

struct wire_session_message {
	uint8_t kind;
	uint8_t number;
	uint32_t session_be;
} __attribute__((packed, may_alias));

struct wire_terms {
	uint32_t session_be;
	uint64_t instance_be;
	uint8_t flags;
	uint16_t credential_size_be; /* none is sent, since certificates flood */
} __attribute__((packed, may_alias));

_Static_assert(TERMS_BYTES == sizeof(struct wire_terms), "TERMS_BYTES");

bool session_message_is_in(const struct msg_frame *frame)
{
	return routed_type(frame) == PAYLOAD_HANDSHAKE || routed_type(frame) == PAYLOAD_SEALED;
}

bool session_message_read(struct session_message *message, const struct msg_frame *frame)
{
	const struct wire_session_message *head;
	struct routed routed;

	if (!routed_read(&routed, frame))
		return false;
	*message = (struct session_message){routed.source, routed.route};
	if (routed.type == PAYLOAD_SEALED && routed.size >= sizeof(struct wire_seal)) {
		message->kind = SESSION_UNOPENED;
		message->session =
			be32toh(((const struct wire_seal *)routed.payload)->label_be) >> 8;
		return true;
	}
	if (routed.type != PAYLOAD_HANDSHAKE || routed.is_cut || routed.size < sizeof(*head))
		return false;
	head = (const void *)routed.payload;
	message->kind = head->kind;
	message->number = head->number;
	message->session = be32toh(head->session_be);
	message->body = routed.payload + sizeof(*head);
	message->size = routed.size - sizeof(*head);
	return true;
}

void session_message_send(struct core_env *env, const struct neighbors *neighbors,
			  const struct session_message *message)
{
	uint8_t payload[FRAME_MAX];
	struct wire_session_message *head = (void *)payload;

	*head = (struct wire_session_message){message->kind, message->number,
					      htobe32(message->session)};
	memcpy(head + 1, message->body, message->size);
	routed_send(env, neighbors,
		    &(struct routed){PAYLOAD_HANDSHAKE, message->source, message->route, payload,
				     sizeof(*head) + message->size});
}

struct session_message session_message_answer(const struct session_message *received,
					      enum session_message_kind kind)
{
	return (struct session_message){
		.source = route_end(&received->route),
		.route = route_reverse(&received->route, received->source, received->route.count),
		.kind = kind,
		.session = received->session,
	};
}

/* The route is included, so a copy that is raced ahead on another route cannot divert the answer.
 */
size_t session_message_context(const struct session_message *message,
			       uint8_t out[SESSION_CONTEXT_MAX])
{
	const struct {
		char label[sizeof(CONTEXT_LABEL) - 1];
		struct wire_session_message head;
		uint16_t source_be;
	} __attribute__((packed)) fixed = {
		CONTEXT_LABEL,
		{message->kind, message->number, htobe32(message->session)},
		htobe16(message->source),
	};
	struct wire_hop *hops = (void *)(out + sizeof(fixed));

	_Static_assert(sizeof(fixed) + ROUTE_MAX_HOPS * sizeof(*hops) <= SESSION_CONTEXT_MAX,
		       "ENVELOPE_CONTEXT_MAX");
	memcpy(out, &fixed, sizeof(fixed));
	for (unsigned int i = 0; i < message->route.count; i++)
		hops[i] = hop_to_wire(message->route.hops[i]);
	return sizeof(fixed) + message->route.count * sizeof(*hops);
}

void terms_write(const struct terms *terms, uint8_t out[TERMS_BYTES])
{
	*(struct wire_terms *)out = (struct wire_terms){htobe32(terms->session),
							htobe64(terms->instance), terms->flags};
}

bool terms_read(struct terms *terms, const uint8_t *in, size_t size)
{
	const struct wire_terms *fixed = (const void *)in;

	if (size < sizeof(*fixed))
		return false;
	*terms = (struct terms){.session = be32toh(fixed->session_be),
				.flags = fixed->flags,
				.instance = be64toh(fixed->instance_be)};
	return terms->session <= SESSION_ID_MAX &&
	       be16toh(fixed->credential_size_be) <= size - sizeof(*fixed);
}
