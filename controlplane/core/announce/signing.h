/* An announcement's signature lies in its spare bytes, which every relay passes on. */
#pragma once

#include "controlplane/core/identity/trust.h"

/* What is known of an announcement's signature. */
struct signature_state {
	uint32_t serial;  /* of the origin's certificate that made it, or UNPROVEN */
	uint32_t checked; /* the serial that it was last checked against */
	bool believed;
};

/* Leaves the message unsigned if `trust` is NULL. */
struct signature_state announcement_sign(const struct trust *trust, struct message *message);
struct signature_state announcement_judge(const struct trust *trust, const struct message *message);

/* Whether the origin has a certificate that the signature has not been checked against. */
bool signature_is_stale(const struct trust *trust, uint16_t origin,
			const struct signature_state *signature);

/* Checks the signature again. Leaves `believed` to the caller. */
void signature_renew(const struct trust *trust, const struct message *message,
		     struct signature_state *signature);

static inline bool announcement_is_signed(const struct message *message)
{
	return message->extension_size == SIGNATURE_BYTES;
}
