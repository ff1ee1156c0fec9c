/* Seals and opens one frame in place. Its payload begins with a `struct wire_seal`. */
#pragma once

#include "common/wire/wire.h"
#include "dataplane/crypto/session.h"

/*
 * The tag covers the whole header, with what changes on the way set to zero: the hop pointer, the
 * ECN bits and the link's own field. A payload that stays readable is covered in the same way.
 */
static inline struct cipher_job frame_job(struct wire_header *header, enum protection protection)
{
	const size_t header_size = WIRE_HEADER_SIZE(header->hop_count);
	const size_t size = be16toh(header->payload_length_be) - SEAL_OVERHEAD;
	uint8_t *seal = (uint8_t *)header + header_size, *text = seal + sizeof(struct wire_seal);

	if (protection == PROTECTION_ENCRYPTED)
		return (struct cipher_job){seal, header, header_size, text, size};
	return (struct cipher_job){seal, header, text + size - (uint8_t *)header, text + size, 0};
}

/* The frame is about to cross its first hop. */
static inline void frame_seal(struct wire_header *header, const struct cipher_key *key,
			      enum protection protection)
{
	const uint8_t traffic_class = header->traffic_class;

	header->traffic_class &= ~ECN_MASK;
	cipher_encrypt(key, frame_job(header, protection));
	header->traffic_class = traffic_class;
}

/* The payload is at least SEAL_OVERHEAD long. */
static inline bool frame_unseal(struct wire_header *header, const struct cipher_key *key,
				enum protection protection)
{
	const uint8_t traffic_class = header->traffic_class, hop_pointer = header->hop_pointer;
	bool genuine;

	header->traffic_class &= ~ECN_MASK;
	header->hop_pointer = 0;
	header->link_number_be = 0;
	genuine = cipher_decrypt(key, frame_job(header, protection));
	header->traffic_class = traffic_class;
	header->hop_pointer = hop_pointer;
	return genuine;
}

static inline uint8_t seal_epoch(const struct wire_seal *seal)
{
	return be64toh(seal->sequence_be) >> SEAL_COUNTER_BITS;
}

/* Unseals a frame of this session, once. `shared`: other workers may be doing the same. */
static inline enum drop frame_accept(struct wire_header *header, struct session *session,
				     bool shared)
{
	const struct wire_seal *seal = wire_payload(header);
	const uint64_t sequence = be64toh(seal->sequence_be);
	const uint64_t counter = sequence & ((UINT64_C(1) << SEAL_COUNTER_BITS) - 1);
	const uint8_t lane = sequence >> (SEAL_COUNTER_BITS + 8), epoch = seal_epoch(seal);
	const struct cipher_key *key = LOAD_ACQUIRE(session->receiving[epoch % EPOCHS_HELD]);

	if (lane >= SEAL_LANES || key == NULL || key->epoch != epoch ||
	    !frame_unseal(header, key, session->protection))
		return DROP_forged;
	return replay_wide_accept(&session->windows[lane], counter, shared) ? DROP_NONE
									    : DROP_replayed;
}

/* Moves the header up over the seal, and makes it that of the payload inside. Returns it. */
static inline struct wire_header *frame_remove_seal(struct wire_header *header)
{
	const struct wire_seal *seal = wire_payload(header);
	struct wire_header fixed = *header, *moved = (void *)((uint8_t *)header + sizeof(*seal));

	fixed.payload_type = be32toh(seal->label_be);
	fixed.payload_length_be = htobe16(be16toh(fixed.payload_length_be) - SEAL_OVERHEAD);
	for (unsigned int i = fixed.hop_count; i > 0; i--)
		moved->hops[i - 1] = header->hops[i - 1];
	*moved = fixed;
	return moved;
}
