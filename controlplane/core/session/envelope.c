#include "controlplane/core/session/envelope.h"

#include "controlplane/core/neighbor/routed.h"

#define CONTEXT_LABEL "braid handshake 1"

struct wire_envelope {
	uint8_t kind;
	uint8_t number;
	uint32_t session_be;
} __attribute__((packed, may_alias));

struct wire_terms {
	uint32_t session_be;
	uint64_t instance_be;
	uint8_t flags;
	uint16_t credential_size_be;
} __attribute__((packed, may_alias));

_Static_assert(TERMS_MAX == sizeof(struct wire_terms) + CREDENTIAL_MAX, "TERMS_MAX");
_Static_assert(WIRE_HEADER_SIZE(ROUTE_MAX_HOPS) + sizeof(struct wire_envelope) +
			       (size_t)KEYS_MAX * (NOISE_OVERHEAD + TERMS_MAX) <=
		       1280,
	       "an initiation crosses any link that carries IPv6");

bool envelope_is_in(const struct msg_frame *frame)
{
	return routed_type(frame) == PAYLOAD_HANDSHAKE || routed_type(frame) == PAYLOAD_SEALED;
}

bool envelope_read(struct envelope *envelope, const struct msg_frame *frame)
{
	const struct wire_envelope *head;
	struct routed routed;

	if (!routed_read(&routed, frame))
		return false;
	*envelope = (struct envelope){routed.source, routed.route};
	if (routed.type == PAYLOAD_SEALED && routed.size >= sizeof(struct wire_seal)) {
		envelope->kind = ENVELOPE_UNOPENED;
		envelope->session =
			be32toh(((const struct wire_seal *)routed.payload)->label_be) >> 8;
		return true;
	}
	if (routed.type != PAYLOAD_HANDSHAKE || routed.is_cut || routed.size < sizeof(*head))
		return false;
	head = (const void *)routed.payload;
	envelope->kind = head->kind;
	envelope->number = head->number;
	envelope->session = be32toh(head->session_be);
	envelope->body = routed.payload + sizeof(*head);
	envelope->size = routed.size - sizeof(*head);
	return true;
}

void envelope_send(struct core_env *env, const struct neighbors *neighbors,
		   const struct envelope *envelope)
{
	uint8_t payload[FRAME_MAX];
	struct wire_envelope *head = (void *)payload;

	*head = (struct wire_envelope){envelope->kind, envelope->number,
				       htobe32(envelope->session)};
	memcpy(head + 1, envelope->body, envelope->size);
	routed_send(env, neighbors,
		    &(struct routed){PAYLOAD_HANDSHAKE, envelope->source, envelope->route, payload,
				     sizeof(*head) + envelope->size});
}

struct envelope envelope_answer(const struct envelope *received, enum envelope_kind kind)
{
	return (struct envelope){
		.source = route_end(&received->route),
		.route = route_reverse(&received->route, received->source, received->route.count),
		.kind = kind,
		.session = received->session,
	};
}

/* With the route bound, a copy that is rushed ahead on another cannot draw the answer away. */
size_t envelope_context(const struct envelope *envelope, uint8_t out[ENVELOPE_CONTEXT_MAX])
{
	const struct {
		char label[sizeof(CONTEXT_LABEL) - 1];
		struct wire_envelope head;
		uint16_t source_be;
	} __attribute__((packed)) fixed = {
		CONTEXT_LABEL,
		{envelope->kind, envelope->number, htobe32(envelope->session)},
		htobe16(envelope->source),
	};
	struct wire_hop *hops = (void *)(out + sizeof(fixed));

	_Static_assert(sizeof(fixed) + ROUTE_MAX_HOPS * sizeof(*hops) <= ENVELOPE_CONTEXT_MAX,
		       "ENVELOPE_CONTEXT_MAX");
	memcpy(out, &fixed, sizeof(fixed));
	for (unsigned int i = 0; i < envelope->route.count; i++)
		hops[i] = hop_to_wire(envelope->route.hops[i]);
	return sizeof(fixed) + envelope->route.count * sizeof(*hops);
}

size_t terms_write(const struct terms *terms, uint8_t out[TERMS_MAX])
{
	*(struct wire_terms *)out =
		(struct wire_terms){htobe32(terms->session), htobe64(terms->instance), terms->flags,
				    htobe16(terms->credential_size)};
	memcpy(out + sizeof(struct wire_terms), terms->credential, terms->credential_size);
	return sizeof(struct wire_terms) + terms->credential_size;
}

bool terms_read(struct terms *terms, const uint8_t *in, size_t size)
{
	const struct wire_terms *fixed = (const void *)in;

	if (size < sizeof(*fixed))
		return false;
	*terms = (struct terms){be32toh(fixed->session_be), be64toh(fixed->instance_be),
				fixed->flags, in + sizeof(*fixed),
				be16toh(fixed->credential_size_be)};
	return terms->session <= SESSION_ID_MAX && terms->credential_size <= size - sizeof(*fixed);
}
