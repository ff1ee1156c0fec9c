/* A control frame crosses one link: headers, a preamble, messages, a tag for each key, and a
 * signature. */
#pragma once

#include "common/wire/tunnel.h"
#include "controlplane/core/neighbor/ports.h"

/*
 * A frame is filled with messages up to this size, which crosses a tunnel over IPv6's least MTU.
 * The data plane splits it for a link that has less.
 */
#define FRAME_FILL (sizeof(struct ethernet) + IPV6_MIN_MTU - UDP_IPV6_OVERHEAD - TUNNEL_OVERHEAD)

/* The bytes that a frame adds to its messages, with one tag. */
#define FRAME_OVERHEAD 62

struct outgoing {
	struct core_port *port;
	struct mac to;
	size_t size;
	uint8_t data[FRAME_MAX];
};

/* The key puts a port's neighbours side by side. */
struct neighbor_key {
	uint8_t port;
	uint8_t remote_port;
	uint16_t node;
};

struct sender {
	struct core_port *port;
	struct sender_key {
		struct neighbor_key neighbor;
		struct mac mac;
	} key;
	uint64_t instance, counter;
	const uint8_t *mesh_key; /* that both nodes hold */
	uint32_t serial;         /* of the identity that signed the frame, once that is checked */
};

/* A frame with a good tag, which may still be a replay. */
struct incoming {
	struct sender sender;
	const uint8_t *start;     /* of the frame */
	const uint8_t *at, *end;  /* the messages not yet read */
	const uint8_t *signature; /* of all from `start` to `end`, or NULL */
};

void frame_begin(struct outgoing *frame, struct core_port *port, struct mac to);

bool frame_is_empty(const struct outgoing *frame);

/* Sends the frame first if the message does not fit in it. */
void frame_add(struct core_env *env, struct outgoing *frame, const struct message *message);
void frame_add_credential(struct core_env *env, struct outgoing *frame,
			  const struct signed_credential *credential);
void frame_send(struct core_env *env, struct outgoing *frame);

/* Sends one message in a frame of its own. */
void frame_broadcast(struct core_env *env, struct core_port *port, const struct message *message);

/* Checks the headers and the tag. Counts a frame that fails. */
bool frame_verify(struct core_env *env, const struct ports *ports, const struct msg_frame *frame,
		  struct incoming *incoming);

/* The certificate that follows the handshake's messages, if there is one. */
bool frame_introduction(const struct incoming *incoming, struct message *message);

/* Reads the next message, and counts those that it skips. False at the end. */
bool frame_next(struct core_env *env, struct incoming *incoming, struct message *message);
