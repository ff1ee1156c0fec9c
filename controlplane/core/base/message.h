/* The control messages that nodes exchange, as docs/wire-format.md specifies them. */
#pragma once

#include "common/config/policy_list.h"
#include "common/ipc/messages.h"

#define TARGETS_MAX 16
#define AVOID_MAX 96
#define COST_EXCEPTIONS_MAX 32
#define SUMMARY_BUCKETS 32
#define PART_PREFIXES_MAX 48
#define EXTENSION_MAX 64
#define RECORD_BYTES 32
#define CREDENTIAL_BYTES_MAX 768

enum message_type {
	MESSAGE_HELLO = 1,
	MESSAGE_CHALLENGE = 2,
	MESSAGE_RESPONSE = 3,
	MESSAGE_ANNOUNCEMENT = 4,
	MESSAGE_SUMMARY = 5,
	MESSAGE_REQUEST = 6,
	MESSAGE_PROBE = 7,
	MESSAGE_REPLY = 8,
	MESSAGE_NOTICE = 9,
	MESSAGE_CREDENTIAL = 16,
	MESSAGE_CREDENTIAL_SUMMARY = 17,
};

enum hello_flags {
	HELLO_ACTIVE = 1, /* the node is carrying data */
	HELLO_LEAF = 2,   /* it has one link, and so can relay nothing */
	HELLO_BACKUP = 4, /* the port is set as a backup */
};

struct hello {
	uint32_t capabilities;
	uint32_t digest; /* of the announcements that the node holds */
	uint16_t interval_ms;
	uint8_t flags;
	float airtime; /* of its own transmissions on this channel */
	float tx_bps;
};

enum announcement_flags {
	ANNOUNCEMENT_WITHDRAWN = 1,
	ANNOUNCEMENT_CONFLICT = 2, /* another running node has this id */
	ANNOUNCEMENT_DOUBTED = 4,  /* the health check for these prefixes is in doubt, or fails */
	ANNOUNCEMENT_BACKUP = 8,   /* made only because no other gateway serves */
	ANNOUNCEMENT_FAILING = 16, /* the check fails, and they are announced as a last resort */
	ANNOUNCEMENT_REDISTRIBUTED = 32, /* the origin took them from its kernel */
	ANNOUNCEMENT_NODE_INFO = 64,     /* it has a piece of the origin's node info */
	ANNOUNCEMENT_CREDENTIAL = 128,   /* it wraps a credential */
};

/* A part's number is one byte. The last few carry node info, and the rest prefixes.
 */
#define NODE_INFO_PARTS 6
#define NODE_INFO_PIECE_BYTES 12
#define NODE_INFO_FIRST_PART (256 - NODE_INFO_PARTS)

/* A node picks a new instance at every start, so no sequence number need outlive it. */
struct announcement_key {
	uint64_t instance;
	uint16_t origin;
	uint16_t part;
	uint32_t zero;
};

struct announcement {
	struct announcement_key key;
	uint32_t sequence;
	uint16_t lifetime_s;
	uint8_t flags;
	uint64_t other_instance; /* another instance with this id, which the origin has heard of */
	uint32_t uptime_ms;      /* how long the origin had run by then */
	uint8_t info_piece[NODE_INFO_PIECE_BYTES]; /* instead, in a part for node info */
	uint8_t count;
	struct prefix prefixes[PART_PREFIXES_MAX];
};

enum query_flags {
	QUERY_OPTIONAL = 1, /* the source has a path already */
	QUERY_FILTERED = 2,
	QUERY_CARRYING = 4,  /* the path has a share of the traffic */
	QUERY_SOLE = 8,      /* the source has no other */
	QUERY_FOUND = 16,    /* the reply answers a request, not a probe */
	QUERY_THOROUGH = 32, /* relay it, however many neighbours have */
	QUERY_NEAR_END = 64, /* the request's sender has lately heard a target */
	QUERY_SHARED = 128,  /* each of the request's targets is that of another set */
};

/* The source that asks about a route, and its policy. Requests, probes and replies start with it.
 */
struct route_query {
	uint16_t origin;
	uint32_t set; /* the origin's own name for its path set */
	uint16_t serial;
	uint8_t run;
	uint8_t flags;
	uint8_t policy;
	struct parameters parameters;
	uint16_t hold_s;        /* for which hops should count the origin as a user */
	uint16_t round_trip_ms; /* of the path, as last measured */
	struct route route;
};

struct request {
	struct route_query query; /* the route so far ends at the sender */
	float cost;               /* of that route */
	float link_cost;          /* of the link to the receiver, unless it is an exception */
	float bound;
	float hold_us_per_cost;
	float volume_bps;
	bool is_bid; /* it asks what a path would cost, and brings no volume to move a weight */
	float typical_share; /* the origin's traffic over the rate of its typical link */
	uint8_t copies, replies;
	uint16_t wait_ms;
	uint8_t target_count, avoid_count, exception_count;
	uint16_t targets[TARGETS_MAX];
	uint16_t avoid[AVOID_MAX];
	struct exception {
		uint16_t node;
		float link_cost;
	} exceptions[COST_EXCEPTIONS_MAX];
};

/* A probe travels out along the route, and comes back as a reply that gathers the records. */
struct probe {
	struct route_query query;
	uint8_t position; /* the hop that the message is crossing */
	uint32_t capabilities;
	bool crosses_backup; /* set by the ends of any backup link on the route */
	bool is_bid;         /* as in the request, like the volume */
	float volume_bps;
	float arrival_cost;
	struct hop_record records[ROUTE_MAX_HOPS]; /* in a reply, those after `position` */
};

enum notice_kind {
	NOTICE_RECORD = 0,   /* the last hop of the route has changed */
	NOTICE_NEW_LINK = 1, /* the node that sends on that hop has gained a link */
};

struct notice {
	uint16_t origin;
	uint32_t set; /* whose policy priced the record, or 0 */
	uint8_t kind;
	uint8_t position;
	struct route route;
	struct hop_record record;
};

/* A certificate or a revocation, as its authority signed it. */
struct signed_credential {
	uint16_t size;
	uint8_t bytes[CREDENTIAL_BYTES_MAX];
};

struct message {
	enum message_type type;
	union {
		struct hello hello;
		uint64_t nonce;
		struct announcement announcement;
		uint32_t summary[SUMMARY_BUCKETS];
		struct request request;
		struct probe probe;
		struct notice notice;
		struct signed_credential credential;
	};
	/* What a newer release appended. Nodes that pass the message on keep it. */
	uint8_t extension_size;
	uint8_t extension[EXTENSION_MAX];
};

/* Sets the type, with no extension. The body is the caller's to fill. */
static inline void message_begin(struct message *message, enum message_type type)
{
	message->type = type;
	message->extension_size = 0;
}

/*
 * A wrapper is an announcement that carries a credential through nodes that pass on no credential
 * message. The caller sets its key and lifetime. Unwrapping fails for any other announcement.
 */
void credential_wrap(struct announcement *wrapper, const struct signed_credential *credential);
bool credential_unwrap(const struct announcement *wrapper, struct signed_credential *credential);

/* For a number of four bytes that follows the released fields. It reads as 0 if it is absent. */
void message_set_extension_number(struct message *message, uint32_t number);
uint32_t message_extension_number(const struct message *message);

/* Writes type, length and body. Returns the size, or 0 if it does not fit. */
size_t message_encode(const struct message *message, uint8_t *out, size_t room);

enum decoded {
	DECODED_OK,
	DECODED_UNKNOWN, /* a type to skip */
	DECODED_MALFORMED,
};

/* Reads one message, and advances `*in` past it. */
enum decoded message_decode(struct message *message, const uint8_t **in, const uint8_t *end);
