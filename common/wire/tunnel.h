/* A tunnel's datagrams, as docs/wire-format.md specifies them. */
#pragma once

#include "common/wire/seal.h"
#include "common/wire/wire.h"

#include <endian.h>

enum tunnel_kind {
	TUNNEL_INITIATION = 1,
	TUNNEL_RESPONSE = 2,
	TUNNEL_FRAME = 3,
	TUNNEL_BROADCAST = 4,
	TUNNEL_SIGNAL = 5,
	TUNNEL_SEALED = 6, /* a frame whose payload is encrypted already */
};

enum tunnel_signal {
	SIGNAL_NONE,
	SIGNAL_PING,
	SIGNAL_PONG,
	SIGNAL_REDIAL, /* the session is about to be closed, or is no longer heard */
};

/* A handshake has only the label. */
struct wire_tunnel {
	uint32_t label_be; /* kind (1), session (3) */
	uint32_t counter_be;
} __attribute__((packed, may_alias));

#define TUNNEL_KEY_CONTEXT "braidtun"

#define TUNNEL_OVERHEAD (sizeof(struct wire_tunnel) + SEAL_TAG_BYTES)

/* What a tunnel encrypts of such a frame: enough for the header of nine hops, and the seal. */
#define TUNNEL_SEALED_HEAD 64

/* No forwarded packet has it, so it tells a tunnel's own from any that look like them. */
#define TUNNEL_HOP_LIMIT 255

static inline uint32_t tunnel_label_be(enum tunnel_kind kind, uint32_t session)
{
	return htobe32((uint32_t)kind << 24 | session);
}

static inline uint32_t tunnel_label_session(uint32_t label_be)
{
	return be32toh(label_be) & SESSION_ID_MAX;
}

/* Datagrams carry no Ethernet header: each end knows the other's address from the handshake. */
static inline struct mac tunnel_mac(uint16_t node, uint8_t port)
{
	return (struct mac){{0x02, 0x88, 0xb5, node >> 8, node & 0xff, port}};
}

static inline uint16_t tunnel_mac_node(const struct mac *mac)
{
	return mac->bytes[3] << 8 | mac->bytes[4];
}

static inline uint8_t tunnel_mac_port(const struct mac *mac)
{
	return mac->bytes[5];
}
