/* The neighbour table. Each entry is one link, and the data plane says whether it works. */
#pragma once

#include "common/base/replay.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/frame.h"
#include "controlplane/core/neighbor/link_health.h"
#include "controlplane/core/neighbor/ports.h"
#include "controlplane/policy/policy.h"

/* What may cross a backup link that stands by, each at a rate of its own. */
enum allowance {
	ALLOWANCE_SEARCHES_FOR_NEIGHBOR,
	ALLOWANCE_SEARCHES_BEYOND,
	ALLOWANCE_REPLIES,
	ALLOWANCE_NEWS,
	ALLOWANCE_COUNT
};

/* Only this folder writes it. */
struct neighbor {
	struct neighbor_key key;
	struct hop hop;
	struct core_port *port;
	struct mac mac;
	bool is_static;

	/* Replay protection */
	bool verified;
	uint64_t instance;
	struct replay_window window;
	int64_t verified_us, heard_us;
	int64_t duplicate_seen_us; /* when another box last proved to have this id and port */

	/* Another sender with this neighbour's MAC address */
	uint16_t claimant;    /* its id, if it was heard since the neighbour last was */
	int64_t contested_us; /* when both were last known to be running, or 0 */

	uint32_t serial;   /* of the identity that it has proved, or 0 */
	uint32_t mesh_key; /* the fingerprint of the one that it has proved */
	bool tags_echoes;

	struct hello hello;
	int64_t hello_us;
	unsigned int digest_mismatches;

	bool backup;                  /* backup.c decides it; other folders ask backup.h */
	int64_t data_us, answered_us; /* when data, and the reply to a search, last crossed */
	int64_t carrying_us;          /* the same for the probe of a path that has traffic */
	struct budget allowances[ALLOWANCE_COUNT];

	struct budget frames;
	struct outgoing *gathered; /* messages that wait to share a frame, or NULL */

	struct msg_link link;
	struct link_health health;
	float queue_packets; /* averaged */
	unsigned int signal_count;
	struct signal_sample signals[SIGNAL_SAMPLES];
};

struct neighbor_hooks {
	void (*added)(void *context, const struct neighbor *neighbor);
	void (*removing)(void *context, const struct neighbor *neighbor);
};

struct neighbors;

struct neighbors *neighbors_create(struct core_env *env, struct ports *ports,
				   struct neighbor_hooks hooks);
void neighbors_destroy(struct neighbors *self);

/* Of struct neighbor, port by port. */
const struct table *neighbors_table(const struct neighbors *self);

/* The link for a hop, or for "any link" the best one. NULL if there is none. */
struct neighbor *neighbor_find(const struct neighbors *self, struct hop hop);

/* NULL if there is no room. */
struct neighbor *neighbor_add(struct neighbors *self, struct hop hop, struct mac mac);
void neighbor_adopt(struct neighbors *self, const struct msg_neighbor *installed);
void neighbor_install(struct neighbors *self, const struct neighbor *neighbor, bool present);
void neighbor_remove(struct neighbors *self, struct neighbor *neighbor);

/* Returns when to call again. */
int64_t neighbors_send_gathered(struct neighbors *self);

/* At once, unless the neighbour is being sent so many frames that messages must share them. */
void neighbor_send(struct neighbors *self, const struct neighbor *to,
		   const struct message *message);

/* What a report from the data plane has changed. */
struct link_change {
	const struct neighbor *neighbor; /* NULL if the link is unknown */
	bool first_report, state_changed, trouble_changed, activity_changed;
};

struct link_change neighbors_update_link(struct neighbors *self, const struct msg_link *link);

/* Returns the neighbour if the sample was kept, else NULL. */
const struct neighbor *neighbors_add_signal(struct neighbors *self, struct hop hop, double dbm);

/* Whether this node carries data, or did within the hold time. */
bool neighbors_node_is_active(const struct neighbors *self);
void neighbors_set_activity_hold(struct neighbors *self, int64_t hold_us);

/* Counts each port's live neighbours again, and forgets those that are long gone. */
void neighbors_sweep(struct neighbors *self);
