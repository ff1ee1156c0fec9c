/* A path set holds a source's paths to one target under one rule, and what is known of them. */
#pragma once

#include "common/wire/bond.h"
#include "controlplane/core/source/source.h"

enum path_health {
	PATH_GOOD,
	PATH_BACKUP,     /* it works, and is needed */
	PATH_HELD,       /* a link is held back, or its node is stopping */
	PATH_UNANSWERED, /* perhaps only a control plane is missing */
	PATH_FAILED,
	PATH_UNFIT,   /* it answers, but a backup has taken over */
	PATH_SPARE,   /* a backup that is not needed */
	PATH_UNTRIED, /* configured, and never yet seen to work */
};

struct core_path {
	struct policy_path known;
	uint64_t hash;
	bool configured;
	bool tried;
	bool crosses_backup; /* by its latest reply */
	bool end_announced;  /* in a group: its gateway has been heard to announce the prefix */
	bool end_bonds;      /* its last node takes numbered packets */
	bool end_joins;      /* and pieces */
	bool end_takes_hosts;
	bool asked, awaited; /* in the present round */
	bool chosen;         /* among those that the policy last chose from */
	bool unfit;          /* a link of it is, and a backup might do better */
	bool needed;         /* even if it is held, as the steady paths are too few */
	enum path_health health;
	enum path_health reachable; /* the same, whether or not its end has a session */
	unsigned int overhead;      /* of sealing a packet for its end */
	unsigned int unanswered;
	int64_t aged_us, probed_us, down_since_us, round_trip_us, needed_until_us;
	double lost_share; /* when it was last left out */
	int64_t lost_us;
	int64_t affordable_gap_us; /* between probes, within their share of its links */
	uint64_t packets, bytes;
};

/* Only this folder writes it. */
struct path_set {
	struct pathset_key key;
	enum policy_id policy; /* in force: the default, while a static rule's paths are all dead */
	bool per_packet;
	enum bond_mode bond;
	bool permanent;
	bool adopted;
	bool is_watched;  /* or has been, to know when its target dies */
	bool warming;     /* it is wanted only so that it will be warm */
	bool is_outdated; /* gateways or our links have changed since it was last warmed */
	bool awaits_session;
	bool too_narrow;    /* for IPv6, as has been said */
	bool behind_backup; /* only a backup reached the target, when anything last did */
	bool seeks_backup;  /* it has paths, but only unfit ones */
	uint64_t members;   /* a hash of a group's gateways */
	unsigned int count;
	struct core_path **paths;
	uint64_t installed; /* a hash of what the data plane holds, or 0 */

	int64_t made_us;
	int64_t traffic_us;         /* when it last had any */
	int64_t wanted_us;          /* the same, or when it was last watched */
	int64_t awake_us;           /* when that began */
	int64_t backup_since_us;    /* NEVER unless it is on backup paths */
	int64_t no_better_until_us; /* the backup was found no better than the unfit paths */
	int64_t kept_us;            /* when it was last found to lead to or from a gateway */
	int64_t warm_until_us;      /* it is kept and probed, even while idle */
	int64_t failed_us;          /* NEVER while it has a path that works and is no backup */
	int64_t decided_us, due_us;
	struct heap_timer timer;
	int64_t round_began_us, round_due_us, round_ends_us;
	int64_t shortest_round_us, longest_gap_us; /* that the links can afford */
	int64_t hurried_until_us;                  /* no round is left out until one after this */
	int64_t probed_us;                         /* the last round that was not left out */
	double unprobed_bytes;                     /* of traffic since then */
	double mean_bps;                           /* of its traffic, over some seconds */
	uint16_t round_serial;
	unsigned int idle_rounds;

	struct search_history history;
	struct search search; /* the last */
	uint8_t run;
	uint16_t search_serial;
	bool searching, search_found_path;
	uint64_t corridor; /* that the last search kept to, until one is answered; or 0 */
	enum policy_id search_policy;
	int64_t searched_us, search_due_us, optional_after_us, needed_after_us;
	unsigned int
		failed_searches; /* it names the queued set's list, so only search.c writes it */
	struct bid {
		bool invited;
		float volume_bps;
		double cost;
		struct route route; /* the cheapest so far; empty while there is none */
	} bid;
};

/* A set's name in messages. It is never 0. */
static inline uint32_t set_name(struct pathset_key key)
{
	return key.target << 8 | key.rule;
}

/* What a frame on the path may hold besides its IP packet and its Ethernet header. */
static inline unsigned int path_overhead(const struct path_set *set, const struct core_path *path)
{
	return WIRE_HEADER_SIZE(path->known.route.count) + path->overhead +
	       (set->bond != BOND_NEVER && path->end_bonds ? sizeof(struct wire_bond) : 0);
}

static inline uint16_t path_link_mtu(const struct core_path *path)
{
	uint16_t mtu = UINT16_MAX;

	for (unsigned int at = 0; at < path->known.route.count; at++)
		mtu = MIN(mtu, path->known.records[at].mtu);
	return mtu;
}

/* The largest IP packet that crosses the path whole. */
static inline int path_packet_mtu(const struct path_set *set, const struct core_path *path)
{
	return path_link_mtu(path) - (int)path_overhead(set, path);
}

/* The largest that it takes, whole or in pieces. `mtu` is the node's setting. */
static inline int path_packet_max(const struct path_set *set, const struct core_path *path,
				  unsigned int mtu)
{
	const int split = !path->end_joins ? 0 : mtu != 0 ? (int)mtu : HOST_MTU_DEFAULT;

	return MIN(MAX(path_packet_mtu(set, path), split), (int)(mtu != 0 ? mtu : MESH_MTU_MAX));
}

bool set_is_wanted(const struct source *source, const struct path_set *set);
bool set_has_traffic(const struct source *source, const struct path_set *set);
const char *path_health_name(enum path_health health);

struct core_path *path_find(const struct path_set *set, const struct route *route);
struct core_path *path_add(struct source *source, struct path_set *set, const struct route *route);
void path_remove(struct source *source, struct path_set *set, struct core_path *path);

/* Returns NULL if the set is full of better paths. */
struct core_path *path_admit(struct source *source, struct path_set *set,
			     const struct route *route);

/* Takes the record of one of the path's hops. */
void path_note(const struct source *source, const struct path_set *set, struct core_path *path,
	       unsigned int at, const struct hop_record *record);

/* Counts the links' lifetimes down. */
void path_age(const struct source *source, struct core_path *path);
enum path_health best_health_to(const struct path_set *set, uint16_t node,
				const struct core_path *except);
