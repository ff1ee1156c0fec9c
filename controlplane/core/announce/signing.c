#include "controlplane/core/announce/signing.h"

_Static_assert(SIGNATURE_BYTES <= EXTENSION_MAX, "a signature must survive relays");

/* All but the lifetime, which relays count down. */
static size_t signed_bytes(const struct message *message, uint8_t bytes[FRAME_MAX])
{
	struct message bare;

	message_begin(&bare, MESSAGE_ANNOUNCEMENT);
	bare.announcement = message->announcement;
	bare.announcement.lifetime_s = 0;
	return message_encode(&bare, bytes, FRAME_MAX);
}

struct signature_state announcement_sign(const struct trust *trust, struct message *message)
{
	uint8_t bytes[FRAME_MAX];

	if (trust == NULL)
		return (struct signature_state){.believed = true};
	signature_make(&trust->own.key, SIGNED_ANNOUNCEMENT, bytes, signed_bytes(message, bytes),
		       message->extension);
	message->extension_size = SIGNATURE_BYTES;
	return (struct signature_state){trust->own_serial, trust->own_serial, true};
}

bool signature_is_stale(const struct trust *trust, uint16_t origin,
			const struct signature_state *signature)
{
	const struct known_node *known = trust_find(trust, origin);

	return known != NULL && known->serial > signature->checked;
}

void signature_renew(const struct trust *trust, const struct message *message,
		     struct signature_state *signature)
{
	const uint16_t origin = message->announcement.key.origin;
	const struct known_node *known = trust_find(trust, origin);
	uint8_t bytes[FRAME_MAX];

	if (known == NULL)
		return;
	signature->checked = known->serial;
	if (announcement_is_signed(message) &&
	    trust_verify(trust, origin, SIGNED_ANNOUNCEMENT, bytes, signed_bytes(message, bytes),
			 message->extension) != UNPROVEN)
		signature->serial = known->serial;
}

struct signature_state announcement_judge(const struct trust *trust, const struct message *message)
{
	struct signature_state signature = {UNPROVEN};

	signature_renew(trust, message, &signature);
	signature.believed =
		trust_accepts(trust, message->announcement.key.origin, signature.serial);
	return signature;
}
