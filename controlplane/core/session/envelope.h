/* The frames that carry a handshake from end to end, and the terms inside its Noise messages. */
#pragma once

#include "common/noise/noise.h"
#include "controlplane/core/neighbor/neighbors.h"

/* An initiation has one for each mesh key, and must fit a frame. */
#define CREDENTIAL_MAX 448

enum envelope_kind {
	ENVELOPE_INITIATION = 1,
	ENVELOPE_RESPONSE = 2,
	ENVELOPE_LOST = 3,
	/* Not sent: the data plane had no session for a sealed frame with this head. */
	ENVELOPE_UNOPENED = 256,
};

struct envelope {
	uint16_t source;
	struct route route;
	enum envelope_kind kind;
	uint8_t number;   /* of the body's parts; in a response, the part that it answers */
	uint32_t session; /* the initiator's id for it, or the id that is unknown */
	const uint8_t *body;
	size_t size;
};

/* Whether the frame is one for envelope_read(), and not a control frame. */
bool envelope_is_in(const struct msg_frame *frame);

/* The body points into the frame. */
bool envelope_read(struct envelope *envelope, const struct msg_frame *frame);
void envelope_send(struct core_env *env, const struct neighbors *neighbors,
		   const struct envelope *envelope);

/* One that goes back by the way that `received` came, about the same session. It has no body. */
struct envelope envelope_answer(const struct envelope *received, enum envelope_kind kind);

#define ENVELOPE_CONTEXT_MAX (32 + 4 * ROUTE_MAX_HOPS)

/* Writes what the body's cryptography binds of the envelope. Returns the size. */
size_t envelope_context(const struct envelope *envelope, uint8_t out[ENVELOPE_CONTEXT_MAX]);

enum terms_flags {
	TERMS_AES = 1,
	TERMS_READABLE = 2,
};

struct terms {
	uint32_t session; /* the id by which its sender wants to receive */
	uint64_t instance;
	uint8_t flags;
	const uint8_t *credential;
	size_t credential_size;
};

#define TERMS_MAX (15 + CREDENTIAL_MAX)

size_t terms_write(const struct terms *terms, uint8_t out[TERMS_MAX]);

/* The credential points into `in`. */
bool terms_read(struct terms *terms, const uint8_t *in, size_t size);
