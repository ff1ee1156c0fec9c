/* The core's state. Only the core changes it; drivers may read it to show it. */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/message.h"
#include "controlplane/core/core.h"
#include "controlplane/policy/policy.h"

#define STRANGERS_MAX 256
#define ANNOUNCEMENTS_MAX 32768
#define FLOODS_MAX 4096
#define REPLIES_MAX 16
#define USERS_MAX 16384
#define CONFLICTS_MAX 64

#define CORE_REFUSALS(X)                                                                       \
	X(control_malformed, "control frame or message that cannot be parsed")                 \
	X(control_bad_key, "control frame without a tag from our key")                         \
	X(control_replayed, "control frame that was accepted before")                          \
	X(control_unverified, "control frame from a sender that has not answered a challenge") \
	X(control_unknown, "control message of a type that this release skips")                \
	X(control_misrouted, "probe, reply or notice that does not fit its route")             \
	X(control_too_big, "control message that does not fit a frame")                        \
	X(stranger_table_full, "challenge not sent")                                           \
	X(peer_table_full, "neighbour not accepted")                                           \
	X(announcement_table_full, "announcement not kept")                                    \
	X(prefix_table_full, "prefix, or one of its gateways, not used")                       \
	X(flood_table_full, "request not relayed")                                             \
	X(user_table_full, "source that will get no notices")                                  \
	X(set_table_full, "destination not searched for")                                      \
	X(conflict_table_full, "conflict not listed")                                          \
	X(search_rate, "search put off by the rate limit")                                     \
	X(request_rate, "request left off a link by its rate limit")

enum refusal {
#define X(name, help) REFUSED_##name,
	CORE_REFUSALS(X)
#undef X
	REFUSAL_COUNT
};

struct core_port {
	uint8_t number;
	bool up;
	struct mac mac;
	uint16_t channel;
	uint64_t counter; /* of frames sent */
	double rate_bps;  /* of its slowest link, or its own; 0 if unknown */
	unsigned int neighbor_count, stranger_count;
	float airtime;
	struct hello said;
	int64_t said_us, hello_due_us, hello_interval_us, summary_after_us;
	struct budget responses, optional_requests, urgent_requests;
};

/* The key puts a port's neighbours side by side. */
struct neighbor_key {
	uint8_t port;
	uint8_t remote_port;
	uint16_t node;
};

struct neighbor {
	struct neighbor_key key;
	struct hop hop;
	struct mac mac;
	bool is_static;

	/* Replay protection */
	bool verified;
	uint64_t instance;
	uint64_t counter, window;
	int64_t verified_us, heard_us;
	int64_t challenged_place_us; /* when another box last proved to have this id and port */

	struct hello hello;
	int64_t hello_us;
	unsigned int digest_mismatches;

	struct msg_link link;
	float queue_packets; /* averaged */
	unsigned int signal_count;
	struct signal_sample signals[SIGNAL_SAMPLES];
	struct table users;
	double log_weight;
};

/* A sender whose tag is good, but whose frame may be a recording. */
struct stranger {
	struct stranger_key {
		struct neighbor_key neighbor;
		struct mac mac;
	} key;
	uint64_t nonce;
	unsigned int challenges;
	int64_t due_us;
};

/* A path set of some source that has a path on one of our links. */
struct user {
	struct user_key {
		uint32_t origin, set;
	} key;
	struct inquiry inquiry; /* the route ends with our link */
	struct hop_record told;
	double log_weight;
	uint8_t weight_run;
	int64_t told_us, carrying_until_us, expires_us;
};

struct held_announcement {
	struct announcement_key key;
	uint32_t sequence;
	uint8_t flags;
	bool unsent;                     /* on shared channels */
	uint8_t heard_port, heard_count; /* since then */
	uint8_t *encoded;                /* a large mesh has many, so each is kept as it came */
	size_t size;
	int64_t expires_us;
};

struct mesh_prefix {
	struct prefix prefix;
	uint32_t target; /* as installed */
	bool own;
	bool adopted;   /* from the data plane, and not yet heard from the mesh */
	bool announced; /* else its nodes come from a static rule */
	unsigned int count;
	uint16_t nodes[GATEWAYS_MAX];
};

struct group {
	uint32_t target;
	const struct mesh_prefix *prefix;
};

struct flood {
	struct flood_key {
		uint32_t set;
		uint16_t origin, serial;
	} key;
	float best_cost;
	unsigned int overheard;             /* copies that others relayed on our channel */
	bool near_end;                      /* one of them was beside a target */
	unsigned int passed;                /* copies relayed, or replies sent */
	struct hop last_links[REPLIES_MAX]; /* that the replies went back over */
	struct message *held;
	int64_t due_us, expires_us;
};

/* A flood that holds a copy back. There are far fewer of these than floods. */
struct waiting_flood {
	struct flood_key key;
	struct flood *flood;
};

enum path_health {
	PATH_GOOD,
	PATH_HELD,       /* a link is held back, or its node is stopping */
	PATH_UNANSWERED, /* perhaps only a control plane is missing */
	PATH_FAILED,
	PATH_UNTRIED, /* configured, and never yet seen to work */
};

struct core_path {
	struct policy_path known;
	uint64_t hash;
	bool configured;
	bool tried;
	bool end_announced;  /* in a group: its gateway has been heard to announce the prefix */
	bool asked, awaited; /* in the present round */
	bool chosen;         /* among those that the policy last chose from */
	enum path_health health;
	unsigned int unanswered;
	int64_t aged_us, probed_us, down_since_us, round_trip_us;
	uint64_t packets, bytes;
};

struct path_set {
	struct pathset_key key;
	enum policy_id policy; /* in force: the default, while a static rule's paths are all dead */
	bool per_packet;
	bool permanent;
	bool adopted;
	uint64_t members; /* a hash of a group's gateways */
	unsigned int count;
	struct core_path **paths;
	uint64_t installed; /* a hash of what the data plane holds, or 0 */

	int64_t wanted_us; /* when it last had traffic */
	int64_t awake_us;  /* when that traffic began */
	int64_t decided_us, due_us;
	int64_t round_began_us, round_due_us, round_ends_us;
	int64_t affordable_us;
	uint16_t round_serial;
	unsigned int idle_rounds;

	struct search_history history;
	struct search search; /* the last */
	uint8_t run;
	uint16_t search_serial;
	bool searching, search_bore_fruit;
	enum policy_id search_policy;
	int64_t searched_us, search_due_us, optional_after_us;
	unsigned int failed_searches;
};

enum conflict_kind {
	CONFLICT_DUPLICATE_ID,
	CONFLICT_HEARS_ITSELF,
};

struct conflict {
	struct conflict_key {
		uint16_t node;
		uint8_t kind, port;
	} key;
	int64_t seen_us;
};

struct core {
	struct core_settings settings;
	uint16_t id;
	int64_t now_us, started_us;
	uint64_t random;
	uint64_t instance;
	uint64_t nonces;
	bool synced;
	bool stopping;
	uint64_t refused[REFUSAL_COUNT];
	uint64_t searches, control_bytes;

	struct table ports, neighbors, strangers, conflicts;
	int64_t neighbors_due_us, counted_us;

	struct table announcements;
	uint32_t summary[SUMMARY_BUCKETS];
	struct prefix *own_prefixes;
	unsigned int own_count, own_parts;
	uint32_t own_sequence;
	int64_t refresh_due_us, unsent_due_us, announcements_due_us;

	/* Another instance with our id: a twin, or our own predecessor */
	uint64_t rival;
	int64_t rival_seen_us;
	uint32_t seniority_ms;
	bool has_twin;
	bool yielding;

	struct table prefixes, groups;
	int64_t prefixes_due_us;
	int64_t adopting_until_us; /* what the data plane held stays until the mesh has been heard
				    */

	struct node_view view;
	int64_t view_us, fill_sampled_us, active_until_us, activity_hold_us;
	double fill_before;
	double typical_share;
	unsigned int user_count;
	int64_t users_due_us;
	struct budget broken_budget;
	struct recent_notice {
		uint64_t name;
		int64_t sent_us;
		unsigned int repeats;
	} recent_notices[32];

	struct table floods, waiting_floods;
	int64_t floods_due_us, floods_swept_us;

	struct table sets;
	int64_t sets_due_us;
	uint16_t serial;
	struct budget search_budget;
};

static inline struct neighbor_key neighbor_key_of(struct hop hop)
{
	return (struct neighbor_key){hop.tx_port, hop.rx_port, hop.node};
}

/* A set's name in messages. It is never 0. */
static inline uint32_t set_name(struct pathset_key key)
{
	return key.target << 8 | key.rule;
}

const char *path_health_name(enum path_health health);

/* Why the path has its share, in its policy's terms. */
void set_explain(const struct core *core, const struct path_set *set, const struct core_path *path,
		 char *text, size_t size);

/* The nodes that a target stands for. Returns their number. */
unsigned int target_nodes(const struct core *core, uint32_t target, uint16_t nodes[GATEWAYS_MAX]);

/* The link for a hop, or for "any link" the one in the best state. NULL if there is none. */
struct neighbor *neighbor_find(const struct core *core, struct hop hop);
