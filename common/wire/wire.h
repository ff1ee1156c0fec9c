/* The source-route header, as docs/wire-format.md specifies it. */
#pragma once

#include "common/base/address.h"
#include "common/wire/drops.h"

#include <emmintrin.h>
#include <endian.h>

#define WIRE_ETHERTYPE 0x88b5
#define WIRE_VERSION 1
#define WIRE_UDP_PORT 48821
#define UDP_IPV4_OVERHEAD 28
#define UDP_IPV6_OVERHEAD 48

#define NODE_ID_MAX 65534
#define PORT_NUMBER_MAX 255

/* For one prefix. A route request names them all. */
#define GATEWAYS_MAX 256

/* The longest route that a node builds. It relays any length that the header can express. */
#define ROUTE_MAX_HOPS 32

/* What every release takes: it fits in a 2 KiB AF_XDP chunk after the kernel's headroom. */
#define FRAME_MAX 1792
#define FRAME_MIN 60
#define MESH_MTU_MAX (FRAME_MAX - sizeof(struct ethernet))

/* For hosts' packets, and the frames that hold them with any headers. */
#define IPV6_MIN_MTU 1280
#define HOST_MTU_DEFAULT 1500
#define HOST_MTU_MAX 9000
#define FRAME_FOR_HOST_MTU(mtu) ((mtu) + FRAME_MAX - HOST_MTU_DEFAULT)
#define JUMBO_FRAME_MAX FRAME_FOR_HOST_MTU(HOST_MTU_MAX)
#define JUMBO_MTU_MAX (JUMBO_FRAME_MAX - sizeof(struct ethernet))

enum payload_type {
	PAYLOAD_IPV4 = 1,
	PAYLOAD_IPV6 = 2,
	PAYLOAD_CONTROL = 3,
	PAYLOAD_ECHO = 4,
	PAYLOAD_SEALED = 5,
	PAYLOAD_HANDSHAKE = 6,
	PAYLOAD_BONDED = 7,
	PAYLOAD_BOND_REPORT = 8,
	PAYLOAD_SURVEY = 9,
	PAYLOAD_PIECE = 10,
	PAYLOAD_FILLER = 14,
	PAYLOAD_REPAIR = 15,
};

enum ecn {
	ECN_NOT_ECT = 0,
	ECN_CE = 3,
	ECN_MASK = 3,
};

/* Marks congestion in a traffic class. Returns false if its packet cannot carry the mark. */
static inline bool ecn_mark(uint8_t *traffic_class)
{
	if ((*traffic_class & ECN_MASK) == ECN_NOT_ECT)
		return false;
	*traffic_class |= ECN_CE;
	return true;
}

struct ethernet {
	struct mac destination;
	struct mac source;
	uint16_t type_be;
} __attribute__((packed, may_alias));

struct wire_hop {
	uint16_t node_be;
	uint8_t tx_port;
	uint8_t rx_port;
} __attribute__((packed, may_alias));

struct wire_header {
	uint8_t version;
	uint8_t payload_type;
	uint8_t host; /* which of its subscriber's it is; 0 from or to a released node */
	uint8_t traffic_class;
	uint8_t hop_count;
	uint8_t hop_pointer; /* the hop that the frame is crossing */
	uint16_t source_be;
	uint32_t flow_hash_be;
	uint16_t payload_length_be;
	uint16_t link_number_be; /* only between neighbours that repair loss; otherwise 0 */
	struct wire_hop hops[];
} __attribute__((packed, may_alias));

#define WIRE_HEADER_SIZE(hops) (sizeof(struct wire_header) + (hops) * sizeof(struct wire_hop))

enum echo_flags {
	ECHO_STAMPED = 1,
	ECHO_LEAVING = 2,
	ECHO_REPAIRING = 4,   /* ready for numbered frames */
	ECHO_TAKES_MARKS = 8, /* it reads ECN in an outer header */
	ECHO_FILLING = 16,
};

/* The flags' high bits ask for echoes that are at least 2^n times the usual interval apart. */
#define ECHO_SLOWER_SHIFT 5

enum echo_requests {
	ECHO_ASKS_REPAIR = 1,
	ECHO_PADDING = 2, /* it is only to be counted, and needs no answer */
	ECHO_ASKS_FILLER = 4,
};

/* The neighbour fills in the last three fields as it turns the echo round. */
struct wire_echo {
	uint64_t nonce_be;
	uint16_t deaf_ms_be; /* how long the sender has heard nothing on this link */
	uint8_t requests;
	uint8_t flags;
	uint32_t received_bytes_be;
	uint32_t received_us_be;
} __attribute__((packed, may_alias));

/* The parts of a header's link number. */
#define REPAIR_NUMBERED 0x8000
#define REPAIR_RESENT 0x4000
#define REPAIR_NUMBER_MASK 0x3fff

enum repair_kind {
	REPAIR_REQUEST = 1, /* the numbers to send again */
	REPAIR_TAIL = 2,    /* the number that the next frame will have */
};

struct wire_repair {
	uint8_t kind;
	uint8_t count;
	uint16_t numbers_be[];
} __attribute__((packed, may_alias));

/*
 * A node, and the link that leads to it. The link's number is the pair of port numbers at its
 * ends, so it needs no allocation, survives restarts, and reverses by a swap.
 */
struct hop {
	uint16_t node;
	uint8_t tx_port; /* PORT_ANY: any link to the node */
	uint8_t rx_port;
};

#define PORT_ANY 0

/* Every node after the first. */
struct route {
	uint32_t count;
	struct hop hops[ROUTE_MAX_HOPS];
};

static inline bool hop_equal(struct hop a, struct hop b)
{
	return memcmp(&a, &b, sizeof(a)) == 0;
}

/* Whether a frame that asks for `wanted` may take `link`. */
static inline bool hop_matches(struct hop wanted, struct hop link)
{
	return hop_equal(wanted, link) || (wanted.tx_port == PORT_ANY && wanted.node == link.node);
}

/* The same link, crossed back to the node that it came from. */
static inline struct hop hop_reverse(struct hop hop, uint16_t from)
{
	return (struct hop){.node = from, .tx_port = hop.rx_port, .rx_port = hop.tx_port};
}

static inline struct hop hop_from_wire(struct wire_hop hop)
{
	return (struct hop){be16toh(hop.node_be), hop.tx_port, hop.rx_port};
}

static inline struct wire_hop hop_to_wire(struct hop hop)
{
	return (struct wire_hop){htobe16(hop.node), hop.tx_port, hop.rx_port};
}

static inline uint16_t route_end(const struct route *route)
{
	return route->hops[route->count - 1].node;
}

/* The node that sends on hop `at`. */
static inline uint16_t route_sender(const struct route *route, uint16_t source, unsigned int at)
{
	return at == 0 ? source : route->hops[at - 1].node;
}

bool route_equal(const struct route *a, const struct route *b);
bool route_visits(const struct route *route, uint16_t node);
uint64_t route_hash(const struct route *route);

/* The way back to `source` from the end of the first `count` hops. */
struct route route_reverse(const struct route *route, uint16_t source, unsigned int count);

/* Writes a header for the first hop of `route`, with no class, hash or length. Returns its size. */
size_t wire_build(struct wire_header *header, enum payload_type type, uint16_t source,
		  const struct route *route);

static inline void *wire_payload(struct wire_header *header)
{
	return &header->hops[header->hop_count];
}

/*
 * How often the route names a node. Four hops are compared at once, from the end backwards, so
 * that the last load overlaps the fixed header instead of whatever follows the frame.
 */
static inline unsigned int wire_visits(const struct wire_header *header, uint16_t node_be)
{
	const __m128i wanted = _mm_set1_epi16((short)node_be);
	const uint8_t *hops = (const uint8_t *)header + sizeof(*header);
	unsigned int visits = 0;

	for (ptrdiff_t left = header->hop_count; left > 0; left -= 4) {
		__m128i four = _mm_loadu_si128((const __m128i *)(hops + (left - 4) * 4));
		unsigned int equal = _mm_movemask_epi8(_mm_cmpeq_epi16(four, wanted)) & 0x1111;

		visits += __builtin_popcount(left < 4 ? equal >> (4 - left) * 4 : equal);
	}
	return visits;
}

/* Whether `length` bytes hold a whole frame of our version. */
static inline enum drop wire_check_size(const struct wire_header *header, size_t length)
{
	if (length < sizeof(*header))
		return DROP_truncated;
	if (header->version != WIRE_VERSION)
		return DROP_unknown_version;
	if (length < WIRE_HEADER_SIZE(header->hop_count) + be16toh(header->payload_length_be))
		return DROP_truncated;
	return DROP_NONE;
}

/* Whether a whole frame's route brings it to this node, once. */
static inline enum drop wire_check_route(const struct wire_header *header, uint16_t self_be)
{
	if (header->hop_pointer >= header->hop_count || header->source_be == 0)
		return DROP_bad_route;
	if (header->hops[header->hop_pointer].node_be != self_be)
		return DROP_foreign;
	if (wire_visits(header, self_be) != 1)
		return DROP_looping;
	if (header->source_be == self_be && !(header->payload_type == PAYLOAD_ECHO &&
					      header->hop_count == 2 && header->hop_pointer == 1))
		return DROP_looping;
	return DROP_NONE;
}
