/*
 * All that the two planes say to each other. The simulator speaks the same messages to the
 * protocol core. Any change to them needs a new CHANNEL_VERSION.
 */
#pragma once

#include "common/config/encryption.h"
#include "common/config/limits.h"
#include "common/config/match.h"
#include "common/config/split.h"
#include "common/config/subscribers.h"
#include "common/ipc/bond_status.h"
#include "common/ipc/rate_verdict.h"
#include "common/ipc/stages.h"
#include "common/wire/hop_record.h"
#include "common/wire/seal.h"
#include "common/wire/wire.h"

#define CHANNEL_VERSION 6

#define NEIGHBORS_MAX 1024
/* The control frames that a node takes from one neighbour. */
#define CONTROL_FRAMES_A_SECOND 4000

#define PREFIXES_MAX 32768
#define CHECKED_PREFIXES_MAX 64
#define PATHSETS_MAX 4096
#define PEER_SESSIONS_MAX 8

/* For packets that wait for a path set. */
#define PENDING_PER_SET_MAX 1024
#define PENDING_WAIT_US (4 * SEC)

/*
 * Where a prefix leads. A target up to NODE_ID_MAX is that node. Above it, it is a group: the
 * gateways that announce one prefix, to which flows are pinned.
 */
#define TARGET_NONE 0
#define TARGET_FIRST_GROUP 65536
#define GROUPS_MAX 4096
#define TARGET_COUNT (TARGET_FIRST_GROUP + GROUPS_MAX)

enum msg_type {
	/* Either way. A control plane that attaches is first told all that is installed. */
	MSG_FRAME,
	MSG_NEIGHBOR,
	MSG_LINK_KEY,
	MSG_PREFIX,
	MSG_PATHSET,
	MSG_PEER,
	MSG_SESSION, /* from the data plane: it is installed, or after MSG_SYNCED, was just heard */
	/* To the data plane */
	MSG_GROUP,
	MSG_CHECKED,
	MSG_RULES,
	MSG_PORT_SETTINGS,
	MSG_LINK_RATE,
	MSG_LINK_FRAMES,
	MSG_LINK_HEARD, /* a fresh control frame has come from the neighbour */
	MSG_LINK_TEST,  /* answered by MSG_LINK_TESTED */
	MSG_TUNNEL_KEYS,
	MSG_SUBSCRIBERS,
	MSG_RELOAD, /* with the digest of the configuration that the control plane runs */
	MSG_TIME_STAGES,
	MSG_ASK_USES, /* answered by MSG_SUBSCRIBER_USES, and then MSG_HOST_USES */
	MSG_QUERY,    /* answered by MSG_COUNTERS */
	/* To the control plane */
	MSG_PORT,
	MSG_SYNCED,         /* all that is installed has been told */
	MSG_PORTS_REPLACED, /* so the control plane must attach afresh */
	MSG_LINK,
	MSG_LINK_TESTED,
	MSG_MISS,
	MSG_BROKEN,
	MSG_CLEAR_HEARD,
	MSG_USAGE,
	MSG_TUNNEL_PEER, /* one for each, before MSG_COUNTERS */
	MSG_COUNTERS,
	MSG_SUBSCRIBER_USES,
	MSG_HOST_USES,
	MSG_CAPTURED,
	MSG_STOPPING, /* sent back once the prefixes have been withdrawn */
};

struct pathset_key {
	uint32_t target;
	uint32_t rule;
};

/* A control frame, or any captured frame, from its Ethernet header on. Ports count from 1. */
struct msg_frame {
	uint8_t port;
	uint16_t length;
	uint8_t data[FRAME_MAX];
};

struct msg_neighbor {
	struct hop hop;
	struct mac mac;
	bool present;
	bool is_static;
	bool backup;
};

#define LINK_KEY_BYTES 16

/* What a neighbour has proved, and the key for the link's echoes. The data plane never tells a key.
 */
struct msg_link_key {
	struct hop hop;
	uint32_t serial; /* of its identity, or 0 */
	bool present;    /* else echoes carry no tags */
	uint8_t key[LINK_KEY_BYTES];
	uint32_t mesh_key; /* the fingerprint of the one that it has proved */
};

struct msg_prefix {
	struct prefix prefix;
	uint32_t target; /* TARGET_NONE removes it */
	uint8_t kind;    /* enum route_kind */
	bool lost;       /* none of its nodes can be reached */
};

/* The gateways that a group's flows may stay pinned to. None removes the group. */
struct msg_group {
	uint32_t target;
	bool complete; /* else announcements may still be on their way, and any node may be one */
	uint16_t incumbent; /* the prefix's only announcer before it became a group, or 0 */
	uint32_t count;
	uint16_t gateways[GATEWAYS_MAX];
};

/* The prefixes that the node announces while a check passes, and the user whom the checks run as.
 */
struct msg_checked {
	uint32_t check_user;
	uint32_t count;
	uint64_t lost; /* a bit for each that is here because its routes do not work */
	struct prefix prefixes[CHECKED_PREFIXES_MAX];
};

/* Replaces the whole set. No paths removes it. */
struct msg_pathset {
	struct pathset_key key;
	uint8_t split;     /* enum split */
	uint8_t bond;      /* enum bond_mode */
	uint8_t copies;    /* of each packet, if above 1 */
	bool level;        /* keep large flows spread by weight too */
	bool unreachable;  /* packets are still sent, but also answered with ICMP */
	uint16_t mtu;      /* IP packets up to this size cross every path whole */
	uint32_t gap_us;   /* the pause after which a flow may change path */
	float shelter_bps; /* so much of the lightest flows keeps off the unsteady paths */
	struct gateway_list gateways;
	uint32_t count;
	struct msg_path {
		uint32_t weight; /* 0: let flows leave in their own time */
		struct route route;
		float rate_bps; /* for one flow; 0 unless its end takes numbered packets */
		uint8_t strand; /* its rank, from 1, among those that a flow may take together */
		uint32_t delay_us;
		uint16_t link_mtu;   /* the least on the route */
		uint16_t packet_max; /* the largest IP packet that may take it */
		bool may_split;      /* its end joins pieces */
		bool names_hosts;    /* and takes a header's host byte */
		bool unsteady;
	} paths[PATHSET_MAX_PATHS];
};

/* In place of a node's id: a floor for all of them. */
#define EVERY_NODE 0

/* Above PROTECTION_NONE, no clear payload goes to the node or is taken in its name. */
struct msg_peer {
	uint16_t node;
	uint8_t floor; /* enum protection */
};

/* What a session rests on. The data plane only keeps it, for the next control plane. */
struct session_basis {
	int64_t made_us;
	uint32_t mesh_key, own_identity;       /* fingerprints; 0 without an identity */
	uint8_t remote_key[SESSION_KEY_BYTES]; /* the far end's public one */
	uint8_t remote_flags;                  /* enum terms_flags */
};

/* The keys go to the data plane once, and never come back. */
struct msg_session {
	uint16_t node;
	uint8_t protection; /* PROTECTION_NONE removes it */
	uint8_t cipher;
	bool confirmed; /* it may be sent by. Otherwise, only once a frame has come by it. */
	uint32_t local_id, remote_id;
	struct session_basis basis;
	int64_t heard_us; /* from the data plane */
	uint8_t send_key[SESSION_KEY_BYTES], receive_key[SESSION_KEY_BYTES];
};

#define TUNNEL_KEYS_MAX 2

/* Derived from the mesh's keys, which the data plane cannot read. */
struct msg_tunnel_keys {
	uint8_t count;
	uint8_t encryption; /* enum encryption */
	uint8_t keys[TUNNEL_KEYS_MAX][SESSION_KEY_BYTES];
};

struct msg_tunnel_peer {
	struct hop hop;
	struct prefix address;
	uint16_t udp_port;
	bool encrypted;
	uint32_t moves; /* to another address or UDP port */
	int64_t silent_us;
	uint64_t rx_bytes, tx_bytes; /* of whole IP packets */
};

struct msg_rules {
	uint32_t count;
	struct match matches[RULES_MAX];
};

/* One part of the list of all subscribers' prefixes, which is in the order of their bytes. */
struct msg_subscribers {
	uint32_t first, count, total;
	struct msg_subscriber_prefix {
		struct prefix prefix;
		uint16_t number; /* of its subscriber, in the order of their ids */
		uint64_t id;
		uint64_t rates_bps[DIRECTIONS];
	} prefixes[64];
};

/* In IP bytes */
struct traffic_use {
	float rate_bps; /* in the last whole second */
	uint32_t delay_us;
	uint64_t bytes, drops;
};

#define HOSTS_LISTED_MAX 20

struct msg_uses {
	uint32_t count;
	struct msg_subscriber_use {
		uint64_t id; /* of a subscriber */
		struct prefix host;
		struct traffic_use ways[DIRECTIONS];
	} each[2 * HOSTS_LISTED_MAX];
};

/* Below 0 if the first is the heavier: now, or else in all. */
int use_compare(const struct msg_subscriber_use *a, const struct msg_subscriber_use *b);

#define DRAINED_NEIGHBORS_MAX 64

struct port_drain {
	bool whole;
	uint8_t count;
	uint16_t neighbors[DRAINED_NEIGHBORS_MAX];
};

static inline bool port_drain_names(const struct port_drain *drain, uint16_t neighbor)
{
	for (unsigned int i = 0; i < drain->count; i++)
		if (drain->neighbors[i] == neighbor)
			return true;
	return false;
}

struct msg_port_settings {
	uint8_t number;
	struct port_drain drain;
	bool capturing;
	uint64_t rate_bps;
};

/* What a radio says that it carries to one neighbour. 0 withdraws the figure. */
struct msg_link_rate {
	struct hop hop;
	double rate_bps;
};

/* A radio's running counts of its frames to one neighbour, and of those that it gave up on. */
struct msg_link_frames {
	struct hop hop;
	uint32_t sent, failed;
};

struct msg_port {
	uint8_t number;
	bool is_mesh;
	bool up;
	bool backup;
	struct mac mac;
	uint16_t channel;
	uint32_t ifindex;          /* of an `interface` port, or of the twin */
	uint64_t rate_bps;         /* as configured */
	char name[PORT_NAME_SIZE]; /* empty if the number has no port */
	char fault[384];           /* "finding: remedy", or empty */
};

/* What has been learnt of a link, for the operator alone. */
struct link_findings {
	double ceiling_bps;
	double configured_bps; /* or 0 */
	double most_bps;       /* the highest rate that it has sustained */
	float data_loss;       /* before any repair */
	uint32_t timeout_us;
	uint32_t pauses;
	uint8_t verdict; /* enum rate_verdict */
	bool repairing;
	uint64_t resent;
};

/* The record's utilisation is that of this node's own transmissions on the link's port. */
struct msg_link {
	struct hop hop;
	uint32_t failures;
	bool carries_data;
	float tx_bps, rx_bps;
	float tx_fill, rx_fill; /* of the port's queues, 0 to 1 */
	struct hop_record record;
	struct link_findings findings;
};

#define LINK_TEST_US (6 * SEC)

enum link_test_outcome {
	LINK_TEST_DONE,
	LINK_TEST_ONE_WAY, /* the neighbour has not loaded its direction */
	LINK_TEST_BUSY,
	LINK_TEST_LOST,
};

struct msg_link_tested {
	struct hop hop;
	uint8_t outcome;
	double send_bps, receive_bps;
	double hosts_bps; /* that were offered meanwhile, in the first direction */
};

/* A frame from `source` could not cross the last hop of `route`, or may not have. */
struct msg_broken {
	uint16_t source;
	struct route route;
};

struct msg_usage {
	struct pathset_key key;
	uint32_t count;
	struct msg_path_usage {
		uint64_t route_hash;
		uint64_t packets, bytes;
		double rate_bps;
		uint32_t large_flows;
	} paths[PATHSET_MAX_PATHS];
};

struct port_counters {
	bool up;
	char driver[32];
	uint64_t rx_packets, rx_bytes, tx_packets, tx_bytes;
	uint64_t tx_errors;
	uint64_t rate_bps;
	uint32_t flows;
	uint32_t queue_packets;
	uint16_t mtu;
};

struct stage_times {
	uint64_t packets; /* received meanwhile */
	uint64_t cycles[STAGE_COUNT];
};

struct msg_counters {
	int64_t time_us;
	uint32_t query;
	uint64_t drops[DROP_COUNT];
	struct stage_times stages;
	struct reorder_counters reorder;
	uint32_t bond_count; /* it may exceed the list */
	struct bond_status bonds[BONDS_LISTED_MAX];
	uint32_t port_count;
	struct port_counters ports[PORTS_MAX];
};

/* Only the first `size` bytes of a message are stored, sent or read. */
struct msg {
	uint32_t type;
	uint32_t size;
	union {
		struct msg_frame frame;
		struct msg_neighbor neighbor;
		struct msg_link_key link_key;
		struct hop hop;
		struct msg_prefix prefix;
		struct msg_pathset pathset;
		struct msg_group group;
		struct msg_checked checked;
		struct msg_peer peer;
		struct msg_session session;
		struct msg_tunnel_keys tunnel_keys;
		struct msg_tunnel_peer tunnel_peer;
		struct msg_rules rules;
		struct msg_subscribers subscribers;
		struct msg_uses uses;
		struct msg_port_settings port_settings;
		struct msg_link_rate link_rate;
		struct msg_link_frames link_frames;
		uint32_t query;
		uint64_t digest;
		struct msg_port port;
		struct msg_link link;
		struct msg_link_tested link_tested;
		struct pathset_key miss;
		struct msg_broken broken;
		struct msg_usage usage;
		struct msg_counters counters;
	};
};

/* Sets the type, and the size from what the message holds. Returns the message. */
const struct msg *msg_finish(struct msg *msg, enum msg_type type);

/* Whether the size agrees with the content, and every count and index is in range. */
bool msg_valid(const struct msg *msg);
