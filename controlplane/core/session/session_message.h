/* The frames that carry a handshake from end to end, and the terms inside its Noise messages. */
#pragma once

#include "common/noise/exchange.h"
#include "controlplane/core/neighbor/neighbors.h"

enum session_message_kind {
	SESSION_INITIATION = 1,
	SESSION_RESPONSE = 2,
	SESSION_LOST = 3,
	/* Not sent: the data plane had no session for a sealed frame with this head. */
	SESSION_UNOPENED = 256,
};

struct session_message {
	uint16_t source;
	struct route route;
	enum session_message_kind kind;
	uint8_t number;   /* of the body's parts; in a response, the part that it answers */
	uint32_t session; /* the initiator's id for it, or the id that is unknown */
	const uint8_t *body;
	size_t size;
};

/* Whether the frame is one for session_message_read(), and not a control frame. */
bool session_message_is_in(const struct msg_frame *frame);

/* The body points into the frame. */
bool session_message_read(struct session_message *message, const struct msg_frame *frame);
void session_message_send(struct core_env *env, const struct neighbors *neighbors,
			  const struct session_message *message);

/* One that goes back by the way that `received` came, about the same session. It has no body. */
struct session_message session_message_answer(const struct session_message *received,
					      enum session_message_kind kind);

#define SESSION_CONTEXT_MAX (32 + 4 * ROUTE_MAX_HOPS)

/* Writes what the body's cryptography binds of the message. Returns the size. */
size_t session_message_context(const struct session_message *message,
			       uint8_t out[SESSION_CONTEXT_MAX]);

#define TERMS_BYTES 15

void terms_write(const struct terms *terms, uint8_t out[TERMS_BYTES]);
bool terms_read(struct terms *terms, const uint8_t *in, size_t size);
